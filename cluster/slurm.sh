#!/bin/bash
# One run on a Slurm allocation, with tadist installed where every node sees it:
#     sbatch cluster/slurm.sh runs/tandem example:tandem,capacity=999 --partitions 13
# Submit it from the root of the checkout, or set RUN_OR_RESUME to that script's path.
# A requeued job continues from its last checkpoint.
#SBATCH --job-name=tadist
#SBATCH --nodes=3
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=5
#SBATCH --mem=16G
#SBATCH --time=04:00:00
#SBATCH --requeue
set -euo pipefail

mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
port=$((20000 + SLURM_JOB_ID % 10000))
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_USAGE_STATS_ENABLED=0 RAY_ADDRESS="${nodes[0]}:$port"

# This script runs on the first node, which is the head. Slurm ends these steps with the job.
start_ray() {
    srun --nodes=1 --ntasks=1 --cpus-per-task="$SLURM_CPUS_PER_TASK" --nodelist="$1" \
        ray start "${@:2}" --num-cpus="$SLURM_CPUS_PER_TASK" --block &
}

start_ray "${nodes[0]}" --head --port="$port"
for node in "${nodes[@]:1}"; do
    start_ray "$node" --address="$RAY_ADDRESS"
done

# tadist uses the CPUs that are there when it starts, so wait for every node.
timeout 300 python - "${#nodes[@]}" <<'PYTHON'
import sys
import time

import ray

ray.init()
while sum(node["Alive"] for node in ray.nodes()) < int(sys.argv[1]):
    time.sleep(1)
PYTHON

"${RUN_OR_RESUME:-cluster/run-or-resume}" "$@"
