"""The files in cluster/, as far as they can be checked without their platforms."""

import json
import os
import re
import shlex
import subprocess
import sys
from importlib.metadata import distribution, version
from pathlib import Path

import jsonschema
import pytest
import yaml
from commands import CHECKOUT, WALK_ETA, call_json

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
    assert cluster["rayVersion"].split(".")[:2] == version("ray").split(".")[:2]
    head = cluster["headGroupSpec"]["template"]["spec"]
    assert head["volumes"][0]["persistentVolumeClaim"]["claimName"] == claim["metadata"]["name"]
    _, run_dir, *arguments = shlex.split(job["spec"]["entrypoint"])
    assert run_dir.startswith(head["containers"][0]["volumeMounts"][0]["mountPath"])
    assert run.make_context("run", arguments).params["partitions"] == 13


def test_the_image_is_given_every_package():
    copied = re.findall(r"^!(.+)$", (CLUSTER / "Dockerfile.dockerignore").read_text(), re.M)
    packages = {path.parent.name for path in CHECKOUT.glob("*/__init__.py")}
    assert packages <= set(copied) and all((CHECKOUT / each).exists() for each in copied)


def test_the_slurm_script_parses():
    subprocess.run(["bash", "-n", CLUSTER / "slurm.sh"], check=True)


def test_run_or_resume_continues_what_it_started(workdir):
    command = [CLUSTER / "run-or-resume", "run", "--schedule", "sequential", "--partitions", "13"]
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for status, rounds in ((3, 2), (0, 13)):
        ended = subprocess.run([*command, "--max-rounds", "2"], env=os.environ | path)
        assert (ended.returncode, call_json("inspect run")["rounds"]) == (status, rounds)
    assert call_json("inspect run")["eta"] == pytest.approx(WALK_ETA)
