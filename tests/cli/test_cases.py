"""Small awkward or invalid models, through the command."""

import csv
import json

import pytest
from commands import CASES, call, call_json

pytestmark = pytest.mark.usefixtures("workdir")
EXPECTED = json.loads((CASES / "expected.json").read_text())
VALID = [name for name, case in EXPECTED.items() if case["exit"] == 0]


@pytest.mark.parametrize("flags", ["", "--partitions 13", "--partitions 2 --schedule sequential"])
@pytest.mark.parametrize("name", VALID)
def test_a_valid_case_gets_its_gains_and_actions(name, flags):
    case, model = EXPECTED[name], CASES / f"{name}.csv"
    result = call_json(f"run --output policy.csv {flags}", model)
    with open("policy.csv") as file:
        rows = {row["state"]: row for row in csv.DictReader(file)}

    assert result["status"] == "optimal"
    assert {state: float(row["gain"]) for state, row in rows.items()} == pytest.approx(case["gain"])
    for state, action in case.get("action", {}).items():
        assert rows[state]["action"] == action
    assert "policy.csv: optimal" in call("verify", model, "policy.csv").stdout


@pytest.mark.parametrize("name", sorted(EXPECTED.keys() - VALID))
def test_an_invalid_case_is_refused_with_its_cause(name):
    ended = call("run --json", CASES / f"{name}.csv", status=2)
    assert ended.stdout == ""
    message = ended.stderr.replace(str(CASES / f"{name}.csv"), "")
    assert all(word in message for word in EXPECTED[name]["message_mentions"]), message
