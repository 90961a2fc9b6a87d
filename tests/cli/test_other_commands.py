from pathlib import Path

import pytest
from commands import WALK_ETA, call, call_json

from tadist._gallery import EXAMPLES

pytestmark = pytest.mark.usefixtures("workdir")


def write_walk_policy(action_of):
    rows = (f"{state},{action_of(state)}\n" for state in range(1, 27))
    Path("p.csv").write_text("state,action\n" + "".join(rows))


def test_examples_lists_every_model_with_its_parameters():
    listing = call("examples").stdout
    assert all(f"example:{name}\n" in listing for name in EXAMPLES)
    assert "capacity=100, stations=2" in listing


@pytest.mark.parametrize("name", ["m.parquet", "m.csv", "m.drn"])
def test_an_exported_model_solves_to_the_same_eta(name):
    call(f"export example:walk {name}")
    assert call_json(f"run {name}")["eta"] == pytest.approx(WALK_ETA)


def test_verify_accepts_the_optimum_only_for_its_criterion():
    write_walk_policy(lambda state: -1 if state > 1 else 0)
    found = call_json("verify example:walk p.csv")
    assert found["optimal"] and found["eta"] == pytest.approx(WALK_ETA)
    call("verify example:walk p.csv --discount 0.9")
    assert not call_json("verify example:walk p.csv --maximize", status=3)["optimal"]


def test_verify_names_the_state_that_can_be_improved():
    write_walk_policy(lambda state: 0 if state in (1, 7) else -1)
    lines = call("verify example:walk p.csv", status=3).stdout.splitlines()
    assert lines[0] == "p.csv: not optimal"
    assert "1 state can be improved:" in lines
    assert lines[-1].split()[:3] == ["7", "0", "-1"]
    call("verify example:walk p.csv --tolerance 100")


def test_verify_refuses_an_action_that_the_state_lacks():
    write_walk_policy(lambda state: -1)
    assert "p.csv" in call("verify example:walk p.csv", status=2).stderr


def test_inspect_describes_a_model():
    figures = call_json("inspect example:admission --partitions 4")
    assert (figures["states"], figures["controllable_states"]) == (31 * 31, 30)
    assert "controllable states" in call("inspect example:admission").stdout


@pytest.mark.parametrize("command", ["run {} --output {}", "export {} {}"])
def test_no_part_of_a_model_is_overwritten(command):
    Path("t.csv").write_text("from_state,action,to_state,probability\n0,0,0,1\n")
    Path("r.csv").write_text("state,action,reward\n0,0,1\n")
    assert "overwrite an input" in call(command.format("t.csv", "r.csv"), status=2).stderr
    assert Path("r.csv").read_text() == "state,action,reward\n0,0,1\n"
    Path("parts").mkdir()
    call("export example:walk parts/0.parquet")
    refused = call(command.format("parts", "parts/1.parquet"), status=2)
    assert "part of the dataset" in refused.stderr


def test_sampling_flags_without_the_method_get_a_notice():
    assert "only --method sample-path uses --seed" in call("run --seed 3").stderr
