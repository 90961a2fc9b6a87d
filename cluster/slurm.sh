#!/bin/bash
# One run on a Slurm allocation, with tadist installed where every node sees it:
#     sbatch cluster/slurm.sh runs/tandem example:tandem,capacity=999 --partitions 13
# Submit it from the root of the checkout, or set RUN_OR_RESUME to that script's path.
# A requeued job continues from its last checkpoint.
# It takes whole nodes: Ray has fixed ports, and sizes itself by the node's memory, not the job's.
#SBATCH --job-name=tadist
#SBATCH --nodes=3
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=04:00:00
#SBATCH --requeue
set -euo pipefail

if ! python -c 'import ray._private.authentication.authentication_utils' 2>/dev/null; then
    echo "This needs Ray 2.52 or later: without its token, other users could run code as you." >&2
    exit 1
fi

mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
port=6379
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 RAY_ADDRESS="${nodes[0]}:$port"
export RAY_TMPDIR="/tmp/tadist-$SLURM_JOB_ID" # /tmp/ray may hold the files of another user's job

# This script runs on the first node, which is the head. Slurm ends these steps with the job.
start_ray() {
    # shellcheck disable=SC2016 # each node counts its own CPUs
    srun --nodes=1 --ntasks=1 --cpu-bind=none --nodelist="$1" \
        bash -c 'exec ray start "$@" --num-cpus="$SLURM_CPUS_ON_NODE" --block' ray "${@:2}" &
}

start_ray "${nodes[0]}" --head --port="$port"
if ! timeout 300 bash -c "until : 2>/dev/null >/dev/tcp/${nodes[0]}/$port; do sleep 1; done"; then
    echo "Ray's head did not start on ${nodes[0]}." >&2
    exit 1
fi
for node in "${nodes[@]:1}"; do
    start_ray "$node" --address="$RAY_ADDRESS"
done

# Without --workers, tadist chooses from the CPUs that are there when it starts.
timeout 300 python - "${#nodes[@]}" <<'PYTHON'
import sys
import time

import ray

ray.init()
while sum(node["Alive"] for node in ray.nodes()) < int(sys.argv[1]):
    time.sleep(1)
PYTHON

"${RUN_OR_RESUME:-cluster/run-or-resume}" "$@"
