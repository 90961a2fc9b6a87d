"""Run folders of every format version. They are never rewritten: a new format adds its own."""

import json
import runpy
import shutil
from dataclasses import fields
from pathlib import Path
from unittest.mock import ANY

import pytest
from commands import call, call_json

import tadist
from tadist._core.options import Options
from tadist._runs import checkpoint
from tadist._runs.sealed import seal, unseal

pytestmark = pytest.mark.usefixtures("workdir")
SAMPLES = Path(__file__).parent / "samples"
FOLDERS = sorted(SAMPLES.glob("version-*/*/"))
resumed = runpy.run_path(str(SAMPLES / "write.py"))["resumed"]


def stored(folder):
    return max(folder.glob("*.arrow")).read_bytes()


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_stored_run_resumes_to_the_result_of_its_own_release(folder):
    expected = json.loads(folder.with_suffix(".json").read_text())
    before = call_json("inspect", folder)
    assert before["status"] == ("optimal" if folder.name == "finished" else "stopped")
    accuracy = 2e-10 if folder.name == "iterative" else 1e-12  # where an iteration stops
    expected["eta"] = pytest.approx(expected["eta"], rel=accuracy)
    if folder.name.startswith("pooled"):
        # Their counts are kept, but a later estimator may take other steps from there on.
        expected |= {"eta": pytest.approx(expected["eta"].expected, rel=0.1), "transitions": ANY}
    assert resumed(folder, ".") == expected
    after = call_json("inspect", folder.name)
    for old, new in zip(before["history"], after["history"], strict=False):
        assert new == pytest.approx(old | {"gap": new["gap"]})
    assert len(after["history"]) >= len(before["history"])


@pytest.mark.parametrize("name", ["pooled-parallel", "pooled-maximised"])
def test_an_old_run_keeps_all_its_counts(name):
    folder = shutil.copytree(SAMPLES / "version-1" / name, Path("run"))
    old, last = unseal(stored(folder)), call_json("inspect run")
    call(f"resume run --max-rounds {last['rounds']}", status=3)
    new = unseal(stored(folder))
    count, paid, squares = new["method.tally.moments"][:3, 1:].sum(axis=1)
    assert [count, paid, squares] == pytest.approx(old["method.moments"].sum(axis=1))
    taken = old["method.moments"][0] > 0
    for key in "choice", "successor":
        assert sorted(new[f"method.tally.{key}"][1:] - 1) == sorted(old[f"method.{key}"][taken])


def test_an_old_run_ignores_its_simulators_initial_state_as_its_release_did():
    machine = runpy.run_path(str(SAMPLES / "machine.py"))["Machine"]()
    machine.initial_state = "worn"
    shutil.copytree(SAMPLES / "version-1" / "paper-simulator", "run")
    result = tadist.resume("run", model=tadist.from_simulator(machine))
    expected = json.loads((SAMPLES / "version-1" / "paper-simulator.json").read_text())
    assert result.eta == pytest.approx(expected["eta"], rel=1e-12)


def test_an_old_run_can_be_resumed_twice_and_still_knows_its_model():
    shutil.copytree(SAMPLES / "version-2" / "given-blocks", "run")
    before = call_json("inspect", "run")["fingerprint"]
    call("resume run")
    call("resume run")
    assert call_json("inspect", "run")["fingerprint"] == before
    assert "has changed" in call("resume run --model example:admission", status=2).stderr


def test_every_version_has_samples():
    versions = range(1, checkpoint.FORMAT_VERSION + 1)
    assert {folder.parent.name for folder in FOLDERS} == {f"version-{each}" for each in versions}


def test_a_block_that_version_1_marked_as_changed_restarts_the_count():
    content = stored(SAMPLES / "version-1" / "within-a-block")
    assert (unseal(content)["unchanged"], unseal(content)["block_changed"]) == (1, True)
    progress = checkpoint.Checkpoint.from_bytes(content, "old").progress
    assert (progress.block, progress.unchanged) == (2, 0)


def test_every_option_is_stored():
    assert sorted(checkpoint._OPTIONS.values()) == sorted(each.name for each in fields(Options))


def test_an_option_of_a_later_release_is_refused():
    folder = shutil.copytree(SAMPLES / "version-2" / "discounted", Path("run"))
    entries = unseal(stored(folder))
    entries["options"]["risk"] = 0.5
    max(folder.glob("*.arrow")).write_bytes(seal(entries, 2))
    assert "unknown option risk" in call("resume run", status=2).stderr
