"""Everything released keeps working. What is stored in `released` came from the release itself."""

import json
import runpy
from pathlib import Path

import numpy as np
import pyarrow.csv
import pytest
from commands import call

import tadist

pytestmark = pytest.mark.usefixtures("workdir")
RELEASED = Path(__file__).parent / "released"
FILES = RELEASED / "files"
# Every released call still works: the ratios became optional, and exploration directed by default.
RELAXED = {
    "tadist.learn: requires (log, ratios)",
    "tadist.Learner: requires (ratios)",
    "tadist.Learner: exploration defaults to 0.1",
}


def test_no_name_argument_flag_key_column_or_metric_is_lost():
    today = runpy.run_path(str(RELEASED / "listing.py"))["listing"]()
    released = json.loads((RELEASED / "0.1.0.json").read_text())
    lost = [
        f"{title}: {fact}"
        for title, facts in released.items()
        for fact in facts
        if fact not in today.get(title, ()) and f"{title}: {fact}" not in RELAXED
    ]
    assert not lost, "\n".join(lost)


@pytest.mark.parametrize("name", ["model.csv", "model.parquet", "model.drn"])
def test_an_exported_model_is_read_as_it_was(name):
    read, built = tadist.load(FILES / name), tadist.example("tandem", capacity=2, load=0.5)
    assert read.states.equals(built.states)
    for found, expected in zip(read.storage.rows, built.storage.rows, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-14)


@pytest.mark.parametrize("name", ["policy.csv", "policy.parquet", "policy.xlsx"])
def test_a_policy_table_is_read_as_it_was(name):
    assert tadist.verify("example:manufacturing", FILES / name).optimal


@pytest.mark.parametrize(("name", "flags"), [("policy", ""), ("discounted", "--discount 0.9")])
def test_a_policy_table_is_written_as_it_was(name, flags):
    call(f"run example:manufacturing {flags} --output today.csv")
    today = pyarrow.csv.read_csv("today.csv").to_pydict()
    for column, values in pyarrow.csv.read_csv(FILES / f"{name}.csv").to_pydict().items():
        assert today[column] == pytest.approx(values, abs=1e-10)
