"""Public models against their reference gains. TADIST_WHOLE_CORPUS=1 adds the two largest."""

import json
import os

import pyarrow.parquet as pq
import pytest
from oracles import SHARED, needs_shared

import tadist
from tadist._graph.end_components import end_components
from tadist.workers import LocalPool

pytestmark = needs_shared
CORPUS = SHARED / "corpus"
INDEX = json.loads((CORPUS / "index.json").read_text()) if CORPUS.is_dir() else []
LARGEST = 10**6 if os.environ.get("TADIST_WHOLE_CORPUS") else 100_000


def models(below):
    return [pytest.param(entry, id=entry["name"]) for entry in INDEX if entry["states"] < below]


@pytest.fixture(scope="module")
def local_pool():
    with LocalPool(2) as pool:
        yield pool


def check(entry, **options):
    model = tadist.load(CORPUS / f"{entry['name']}.parquet")
    gains = pq.read_table(CORPUS / "gains" / f"{entry['name']}.parquet")
    for column in ("gain_min", "gain_max"):
        result = tadist.solve(model, maximize=column == "gain_max", **options)
        assert (result.status, result.reason) == ("optimal", None)
        assert abs(result.gain - gains[column].to_numpy()).max() < 1e-7


@pytest.mark.parametrize("entry", models(LARGEST))
def test_at_13_partitions(entry):
    check(entry, partitions=13)


@pytest.mark.parametrize("entry", models(20_000))
def test_small_models_in_every_other_way(entry, local_pool):
    check(entry, partitions=1)
    check(entry, partitions=13, schedule="sequential")
    check(entry, partitions=13, pool=local_pool)


@pytest.mark.parametrize("entry", models(LARGEST))
def test_end_components_are_counted_as_storm_does(entry):
    component, _ = end_components(tadist.load(CORPUS / f"{entry['name']}.parquet").storage.rows)
    assert component.max() + 1 == entry["mecs"]
    assert (component == 0).all() == entry["communicating"]
