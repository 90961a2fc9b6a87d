"""The files in cluster/, as far as they can be checked without their platforms."""

import json
import os
import re
import shlex
import subprocess
import sys
from importlib.metadata import distribution
from pathlib import Path

import jsonschema
import psutil
import pytest
import yaml
from commands import CHECKOUT, WALK_ETA, call, call_json

from tadist import _cgroups
from tadist._cores import usable_cores
from tadist._memory import available_bytes
from tadist.cli.run import run

CLUSTER = CHECKOUT / "cluster"


@pytest.mark.parametrize(
    ("name", "package", "schema"),
    [
        ("launcher.yaml", "ray", "ray/autoscaler/ray-schema.json"),
        (
            "compose.yaml",
            "check-jsonschema",
            "check_jsonschema/builtin_schemas/vendor/compose-spec.json",
        ),
    ],
)
def test_a_file_fits_its_schema(name, package, schema):
    rules = json.loads(Path(distribution(package).locate_file(schema)).read_text("utf-8"))
    jsonschema.validate(yaml.safe_load((CLUSTER / name).read_text()), rules)


def test_the_ray_job_fits_this_release():
    claim, job = yaml.safe_load_all((CLUSTER / "rayjob.yaml").read_text())
    cluster = job["spec"]["rayClusterSpec"]
    assert f"ARG RAY={cluster['rayVersion']}\n" in (CLUSTER / "Dockerfile").read_text()
    head = cluster["headGroupSpec"]["template"]["spec"]
    assert head["volumes"][0]["persistentVolumeClaim"]["claimName"] == claim["metadata"]["name"]
    _, run_dir, *arguments = shlex.split(job["spec"]["entrypoint"])
    assert run_dir.startswith(head["containers"][0]["volumeMounts"][0]["mountPath"])
    assert run.make_context("run", arguments).params["partitions"] == 13


def test_the_launcher_names_profiles_that_the_template_makes():
    template = yaml.load((CLUSTER / "aws-profiles.yaml").read_text(), yaml.BaseLoader)
    made = {e["Properties"].get("InstanceProfileName") for e in template["Resources"].values()}
    nodes = yaml.safe_load((CLUSTER / "launcher.yaml").read_text())["available_node_types"]
    assert {each["node_config"]["IamInstanceProfile"]["Name"] for each in nodes.values()} <= made


def test_the_image_is_given_every_package():
    copied = re.findall(r"^!(.+)$", (CLUSTER / "Dockerfile.dockerignore").read_text(), re.M)
    packages = {path.parent.name for path in CHECKOUT.glob("*/__init__.py")}
    assert packages <= set(copied) and all((CHECKOUT / each).exists() for each in copied)


def test_the_slurm_script_parses():
    subprocess.run(["bash", "-n", CLUSTER / "slurm.sh"], check=True)


def test_run_or_resume_keeps_its_limit_and_does_not_ask_for_a_retry(workdir):
    command = [CLUSTER / "run-or-resume", "run", "--schedule", "sequential", "--partitions", "13"]
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for _ in range(2):
        subprocess.run([*command, "--max-rounds", "2"], env=os.environ | path, check=True)
        state = call_json("inspect run")
        assert (state["status"], state["rounds"]) == ("stopped", 2)


def test_a_repeated_command_applies_its_arguments_again(workdir):
    command = "run --schedule sequential --partitions 13 --run-dir run --or-resume"
    call(f"{command} --max-rounds 2")
    assert call_json(f"{command} --time-limit 0")["rounds"] == 2
    ended = call(f"{command} --backend local --workers 2 --output policy.csv --json")
    assert "from round 2" in ended.stderr and Path("policy.csv").exists()
    result = json.loads(ended.stdout)
    assert (result["rounds"], result["workers"]) == (13, 2)
    assert result["eta"] == pytest.approx(WALK_ETA)


def test_a_repeated_command_estimates_what_one_command_would(workdir):
    command = (
        "run --method sample-path --estimator paper --transitions 200000 --schedule sequential"
    )
    command += " --partitions 13 --partitioner contiguous"
    whole = call_json(command)
    for rounds in range(1, whole["rounds"], 3):
        call(f"{command} --run-dir run --or-resume --max-rounds {rounds}")
    assert call_json(f"{command} --run-dir run --or-resume")["history"] == whole["history"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--run-dir run --discount 0.5", "whose discount is None, not 0.5"),
        ("--run-dir run --maximize", "whose maximize is False"),
        ("--run-dir run example:walk,states=30", "the model has changed"),
        ("", "needs --run-dir"),
    ],
)
def test_another_command_does_not_take_over_a_run(workdir, arguments, message):
    call("run --run-dir run --or-resume --max-rounds 0")
    assert message in call(f"run --or-resume {arguments}", status=2).stderr
    assert call_json("inspect run")["rounds"] == 0


@pytest.mark.parametrize(
    ("version", "group", "mounted"),
    [(1, "/job/step", "/"), (1, "/docker/job/step", "/docker"), (2, "/job/step", "/")],
)
def test_the_limits_of_a_job_bind_its_steps(version, group, mounted, tmp_path, monkeypatch):
    """The job's limits are below the step's own, and the root has none."""
    if version == 1:
        groups = f"4:memory:{group}\n3:cpu,cpuacct:{group}\n2:cpuset:/other\n0::/\n"
        mounts = {"memory": "cgroup cgroup rw,memory", "cpu": "cgroup cgroup rw,cpu,cpuacct"}
        files = {
            "memory/memory.limit_in_bytes": (2**63 - 4096, 5000, 9000),
            "memory/memory.stat": ["rss 1\ntotal_rss 1000\ntotal_shmem 200\ntotal_cache 900"] * 3,
            "cpu/cpu.cfs_quota_us": (-1, 250000, 700000),
            "cpu/cpu.cfs_period_us": [100000] * 3,
        }
    else:
        groups, mounts = f"0::{group}\n", {"all": "cgroup2 cgroup2 rw,nsdelegate"}
        files = {
            "all/memory.max": ("max", 5000, 9000),
            "all/memory.stat": ["anon 1000\nshmem 200\nfile 900"] * 3,
            "all/cpu.max": ("max 100000", "250000 100000", "700000 100000"),
        }
    for name, values in files.items():
        for level, value in zip(("", "job", "job/step"), values, strict=True):
            path = tmp_path / Path(name).parent / level / Path(name).name
            path.parent.mkdir(exist_ok=True)
            path.write_text(f"{value}\n")
    (tmp_path / "cgroup").write_text(groups)
    lines = (f"3 2 0:3 {mounted} {tmp_path / n} rw shared:4 - {k}\n" for n, k in mounts.items())
    (tmp_path / "mountinfo").write_text("".join(lines))
    monkeypatch.setattr(_cgroups, "_PROCESS", tmp_path)
    monkeypatch.setattr(_cgroups, "folders", _cgroups.folders.__wrapped__)
    monkeypatch.setattr(psutil.Process, "cpu_affinity", lambda _: range(64), raising=False)
    assert (available_bytes(), usable_cores()) == (3800, 3)
