import os
import shutil
import signal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from commands import CASES, call, call_json

import tadist
from tadist._core.events import RoundFinished
from tadist.workers import LocalPool

pytestmark = pytest.mark.usefixtures("workdir")


def test_an_exported_tandem_solves_to_the_same_eta_in_any_numbering():
    call("export example:tandem tandem.parquet")
    table, random = pq.read_table("tandem.parquet"), np.random.default_rng(0)
    number = random.permutation(101**2)
    columns = {name: table[name].to_numpy() for name in table.column_names}
    columns |= {name: number[columns[name]] for name in ("state", "next_state")}
    pq.write_table(pa.table(columns).take(random.permutation(len(table))), "shuffled.parquet")
    result = call_json("run shuffled.parquet --partitions 13")
    assert result["status"] == "optimal"
    assert result["eta"] == pytest.approx(92.8838107526, abs=1e-9)


@pytest.mark.parametrize("schedule", ["parallel", "sequential"])
def test_blocks_whose_merged_optima_are_worse_never_raise_eta(schedule):
    result = tadist.solve(
        CASES / "merge_gets_worse.csv", partitioner=[0, 0, 1, 1], schedule=schedule
    )
    etas = [entry.eta for entry in result.history]
    assert etas == sorted(etas, reverse=True)
    assert (etas[0], etas[-1]) == pytest.approx((3.26, 2.4516))


def test_a_new_worker_refuses_a_model_file_that_has_changed():
    source = "import tadist\nbuild = tadist.from_grid({{'x': 9}}, [1, 2], {step}, cost={cost})\n"
    step = "lambda s, a: [(((s.x + a) % 9,), 0.5), ((0 * s.x,), 0.5)]"
    for name, cost in (("model.py", "lambda s, a: s.x - a"), ("edited.py", "lambda s, a: s.x")):
        with open(name, "w") as file:
            file.write(source.format(step=step, cost=cost))

    def edit_and_lose_a_worker(event):
        if isinstance(event, RoundFinished) and event.round == 0:
            shutil.copy("edited.py", "model.py")
            os.kill(pool._pids[0], signal.SIGKILL)

    with LocalPool(2) as pool, pytest.raises(tadist.InputError, match="has changed"):
        tadist.solve(
            "model.py:build", partitioner="contiguous", pool=pool, listener=edit_and_lose_a_worker
        )
