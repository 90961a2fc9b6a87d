import errno
import json
import os
import shutil
from dataclasses import replace
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from commands import CASES, WALK_ETA, call, call_json, contents
from oracles import dense_policy_iteration, random_ergodic

import tadist

pytestmark = pytest.mark.usefixtures("workdir")
IN_TURN = "--partitions 13 --schedule sequential"


def stop_early(flags=""):
    return call_json(f"run {IN_TURN} --run-dir run --max-rounds 5 {flags}", status=3)


def checkpoints():
    return sorted(Path("run").glob("*.arrow"))


def steps(result):
    return [(e["block"], e["changed"], pytest.approx(e["eta"])) for e in result["history"]]


@pytest.mark.parametrize("limit", ["--max-rounds 0", "--max-rounds 5", "--time-limit 0"])
def test_a_stopped_run_goes_on_by_the_same_steps(limit):
    ended = call(f"run {IN_TURN} --run-dir run {limit}", status=3)
    assert f"tadist resume {os.path.abspath('run')}" in ended.stderr
    resumed = call_json("resume run")
    assert resumed["status"] == "optimal"
    assert steps(resumed) == steps(call_json(f"run {IN_TURN}"))
    assert len(checkpoints()) == 3


def test_resume_takes_new_limits():
    stop_early("--target 36")
    assert call_json("resume run --max-rounds 8", status=3)["rounds"] == 8
    assert call_json("resume run")["status"] == "target_reached"
    assert call_json("resume run --target 0")["status"] == "optimal"


def test_resume_changes_backend_workers_and_partitions():
    before = stop_early("--backend inline")
    after = call_json("resume run --backend local --workers 2 --partitions 3")
    assert (after["backend"], after["workers"], after["partitions"]) == ("local", 2, 3)
    assert after["history"][: len(before["history"])] == before["history"]
    assert after["eta"] == pytest.approx(WALK_ETA)


def test_a_finished_run_resumes_to_its_result():
    first = call_json("run --run-dir run --maximize --discount 0.9")
    again = call_json("resume run")
    assert (again["status"], again["history"]) == ("optimal", first["history"])
    assert again["eta"] == pytest.approx(first["eta"])


def test_resume_works_from_another_folder_without_the_blocks_file(monkeypatch):
    call("export example:walk m.csv")
    Path("b.csv").write_text("state,block\n" + "".join(f"{s},{s % 3}\n" for s in range(1, 27)))
    flags = "m.csv --partitioner b.csv --schedule sequential"
    undisturbed = call_json(f"run {flags}")
    call(f"run {flags} --run-dir run --max-rounds 1 --output p.parquet", status=3)
    os.remove("b.csv")
    os.mkdir("elsewhere")
    monkeypatch.chdir("elsewhere")
    assert steps(call_json("resume ../run")) == steps(undisturbed)
    assert pq.read_table("../p.parquet")["gain"][0].as_py() == pytest.approx(WALK_ETA)


@pytest.mark.parametrize("estimator", ["pooled", "paper"])
def test_a_seed_gives_the_same_estimates_after_a_resume(estimator):
    flags = f"--method sample-path --estimator {estimator} --transitions 200000 --partitions 4"
    undisturbed = call_json(f"run {flags}")
    call(f"run {flags} --run-dir run --max-rounds 1", status=3)
    for _ in range(2):
        resumed = call_json("resume run")
        assert all(resumed[key] == undisturbed[key] for key in ("eta", "history", "transitions"))


def test_a_damaged_checkpoint_falls_back_to_the_one_before():
    stop_early()
    checkpoints()[-1].write_bytes(checkpoints()[-1].read_bytes()[:-100])
    ended = call("resume run --json")
    assert "damaged" in ended.stderr and "from round 4" in ended.stderr
    assert json.loads(ended.stdout)["eta"] == pytest.approx(WALK_ETA)


def refused(line, mention):
    before = contents("run")
    assert mention in call(line, status=2).stderr
    assert contents("run") == before


def test_only_damaged_checkpoints_are_an_error():
    stop_early()
    for path in checkpoints():
        path.write_bytes(b"")
    refused("resume run", "every checkpoint")


def test_a_changed_model_is_refused_and_a_moved_one_can_be_named():
    shutil.copy(CASES / "named_states.csv", "m.csv")
    call("run m.csv --run-dir run")
    os.rename("m.csv", "moved.csv")
    refused("resume run", "--model")
    Path("m.csv").write_text(Path("moved.csv").read_text().replace("worn", "used"))
    refused("resume run", "the model has changed")
    assert call_json("resume run --model moved.csv")["status"] == "optimal"


def test_a_resume_that_cannot_start_leaves_the_folder_alone():
    call("run --run-dir run")
    refused("resume run --backend inline --dashboard", "--dashboard")


def test_a_second_run_in_a_folder_is_refused():
    call("run --run-dir run")
    refused("run --run-dir run", "already holds a run")


def test_the_users_own_files_are_not_overwritten():
    os.mkdir("run")
    Path("run/result.json").write_text("mine")
    refused("run --run-dir run", "result.json")


@pytest.mark.parametrize("mistake", ["missing.csv", "--backend inline --dashboard"])
def test_bad_input_leaves_the_folder_free_for_the_corrected_command(mistake):
    assert "resume" not in call(f"run --run-dir run {mistake}", status=2).stderr
    assert not os.path.exists("run")


@pytest.mark.parametrize("command", ["resume", "report"])
def test_a_folder_without_a_run_is_refused(command):
    assert "no run folder" in call(f"{command} run", status=2).stderr
    os.mkdir("run")
    refused(f"{command} run", "no checkpoint")


def test_a_full_disk_keeps_the_earlier_checkpoints(monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "")

    stop_early()
    before = contents("run")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert "No space left" in call("resume run", status=1).stderr
    assert contents("run") == before
    assert call_json("resume run")["status"] == "optimal"


def test_inspect_shows_a_stopped_and_a_finished_run():
    stopped = stop_early()
    assert "To continue: tadist resume" in call("inspect run").stdout
    assert call_json("inspect run")["eta"] == stopped["eta"]
    call("resume run")
    state = call_json("inspect run")
    assert (state["status"], state["live"], state["states"]) == ("optimal", False, 26)


def test_the_library_resumes_a_model_built_in_memory():
    model = random_ergodic(3)
    stopped = tadist.solve(model, partitions=5, schedule="sequential", max_rounds=2, run_dir="run")
    assert stopped.status == "stopped"
    with pytest.raises(tadist.InputError, match="built in memory"):
        tadist.resume("run")
    with pytest.raises(tadist.InputError, match="has changed"):
        tadist.resume("run", model=random_ergodic(4))
    result = tadist.resume("run", model=model)
    assert result.eta == pytest.approx(dense_policy_iteration(model)[0])
    assert pq.read_table("run/policy.parquet") == result.table()


def test_the_library_warns_of_a_damaged_checkpoint(workdir):
    tadist.solve("example:walk", run_dir=(workdir / "run").as_uri())
    checkpoints()[-1].write_bytes(b"")
    with pytest.warns(UserWarning, match="damaged"):
        assert tadist.resume("run").eta == pytest.approx(WALK_ETA)


def test_solve_says_how_to_make_a_model():
    with pytest.raises(tadist.InputError, match="from_"):
        tadist.solve([[1.0]])


TWO_REWARDS = """@type: MDP
@parameters

@reward_models
time energy
@nr_states
1
@model
state 0 [0, 0] init
	action slow [2, 3]
		0 : 1
	action fast [1, 5]
		0 : 1
"""


def test_a_moved_model_keeps_its_choice_of_reward():
    Path("robot.drn").write_text(TWO_REWARDS)
    call("run robot.drn --reward energy --run-dir run")
    os.rename("robot.drn", "moved.drn")
    assert call_json("resume run --model moved.drn")["eta"] == pytest.approx(3)


def test_resume_does_not_write_the_policy_over_the_model():
    shutil.copy(CASES / "named_states.csv", "model.csv")
    call("run model.csv --maximize --run-dir run")
    call("resume run --output model.csv", status=2)
    assert Path("model.csv").read_bytes() == (CASES / "named_states.csv").read_bytes()


def test_a_model_from_memory_leaves_the_saved_reference():
    stop_early()
    in_memory = replace(tadist.example("walk"), reference=None)
    assert tadist.resume("run", model=in_memory, max_rounds=12).status == "stopped"
    assert call_json("resume run")["status"] == "optimal"
