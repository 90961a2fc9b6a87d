"""A seed gives one result, whatever the workers and whatever happens on the way."""

import numpy as np
import pytest
from commands import CHECKOUT
from pools import LosingPool

import tadist
from tadist._exchange.pool import InlinePool
from tadist.workers import LocalPool

FACTORY = f"{CHECKOUT / 'examples' / 'sample_paths' / 'factory.py'}:Factory"
MODELS = {"example:walk,states=12": 60_000, "example:admission,capacity=4": 40_000, FACTORY: 8000}


@pytest.fixture(params=["pooled", "paper"])
def estimator(request):
    return request.param


def options_for(model, estimator, schedule="parallel"):
    return {
        "model": model,
        "method": "sample-path",
        "estimator": estimator,
        "schedule": schedule,
        "transitions": MODELS[model],
        "partitions": 4,
        "seed": 7,
    }


def assert_same(result, expected):
    for name in "status", "eta", "transitions", "rounds", "history":
        assert getattr(result, name) == getattr(expected, name)
    assert result.details["eta_interval"] == expected.details["eta_interval"]
    assert np.array_equal(result.action_index, expected.action_index)
    assert np.array_equal(result.potential, expected.potential, equal_nan=True)


@pytest.fixture(scope="module")
def processes():
    with LocalPool(2) as pool:
        yield pool


@pytest.mark.parametrize("model", MODELS, ids=["walk", "admission", "simulator"])
def test_the_workers_make_no_difference(model, estimator, processes):
    options = options_for(model, estimator)
    expected = tadist.solve(**options)
    for pool in InlinePool(size=3), processes:
        assert_same(tadist.solve(pool=pool, **options), expected)
    assert tadist.solve(**options | {"seed": 8}).eta != expected.eta


@pytest.mark.parametrize("schedule", ["parallel", "sequential"])
@pytest.mark.parametrize("model", ["example:walk,states=12", FACTORY], ids=["walk", "simulator"])
def test_resuming_after_every_round(model, estimator, schedule, tmp_path):
    options = options_for(model, estimator, schedule)
    expected = tadist.solve(**options)
    assert expected.rounds >= 2
    tadist.solve(run_dir=tmp_path / "run", max_rounds=0, **options)
    for limit in range(1, expected.rounds + 1):
        tadist.resume(tmp_path / "run", max_rounds=limit, pool=InlinePool(size=1 + limit % 3))
    assert_same(tadist.resume(tmp_path / "run"), expected)


def test_resuming_with_other_blocks_and_a_larger_budget(estimator, tmp_path):
    options = options_for("example:walk,states=12", estimator) | {"transitions": 500}
    first = tadist.solve(run_dir=tmp_path / "run", **options)
    assert first.details["undecided_states"]
    result = tadist.resume(tmp_path / "run", partitions=3, transitions=10**7)
    assert result.policy.tolist() == [0] + [-1] * 11


@pytest.mark.parametrize("schedule", ["parallel", "sequential"])
def test_a_lost_worker_changes_nothing(estimator, schedule):
    options = options_for("example:walk,states=12", estimator, schedule)
    result = tadist.solve(pool=LosingPool(size=3), **options)
    assert result.restarts
    assert_same(result, tadist.solve(**options))
