"""The paper's tables and propositions."""

import numpy as np
import pytest
from oracles import make_model, policy_chain, random_ergodic

import tadist

TABLE_1 = [
    ("000000000000000000000000000000", 0.0044, 0.0044, 11.7369096209),
    ("111111111111110000000001111111", 0.0019, 0.0075, 10.9488587246),
    ("111111111110000000001111111111", 0.0022, 0.0076, 10.9091137245),
    ("111111111111000000111111111111", 0.0019, 0.0088, 10.8975906337),
    ("111111111111000001111111111111", 0.0018, 0.0093, 10.8950397528),
    ("111111111111000011111111111111", 0.0016, 0.0099, 10.8941417951),
]
TABLE_2 = [("000", -0.8898416887), ("111", -0.9110523533), ("110", -0.9325038880)]
EXAMPLE_3 = [
    *(50.5, 50.42075654, 49.94159677, 48.85379841, 47.17365746, 45.07875629, 42.78118067),
    *(40.50008016, 38.42407659, 36.68483358, 35.34954309, 34.43337817, 33.93531411, 33.77125994),
]


def after(name, rounds):
    model = tadist.example(name)
    options = {"partitions": 1, "schedule": "sequential", "stationary": True}
    result = tadist.solve(model, max_rounds=rounds, **options)
    return result, {key: np.array(column) for key, column in result.table().to_pydict().items()}


@pytest.mark.parametrize("step", range(len(TABLE_1)))
def test_table_1(step):
    policy, data_loss, video_loss, eta = TABLE_1[step]
    result, table = after("admission", step)
    full = table["data"] == 30
    assert "".join(map(str, table["action"][full][:30])) == policy
    assert round(result.stationary[full & (table["action"] == 0)].sum(), 4) == data_loss
    assert round(result.stationary[table["video"] == 30].sum(), 4) == video_loss
    assert result.eta == pytest.approx(eta, abs=5.1e-11)
    assert result.status == ("optimal" if step == 5 else "stopped")


@pytest.mark.parametrize("step", range(len(TABLE_2)))
def test_table_2(step):
    result, table = after("manufacturing", step)
    assert "".join(map(str, table["action"][table["operation"] == 3])) == TABLE_2[step][0]
    assert result.eta == pytest.approx(TABLE_2[step][1], abs=5.1e-11)


def test_example_3_block_by_block():
    result = tadist.solve(tadist.example("walk"), partitions=13, schedule="sequential")
    assert [entry.eta for entry in result.history] == pytest.approx(EXAMPLE_3, abs=5e-9)
    assert [entry.block for entry in result.history] == [None, *range(13)]
    assert result.policy.tolist() == [0] + [-1] * 25


@pytest.mark.parametrize("seed", range(5))
def test_embedded_chain_follows_propositions_1_and_2(seed):
    model = random_ergodic(seed, states=80)
    policy = tadist.solve(model).action_index
    inside = np.random.default_rng(seed).permutation(80)[: 1 + 19 * seed]
    outside = np.setdiff1d(np.arange(80), inside)
    chain, cost = policy_chain(model, policy)
    through = chain[np.ix_(inside, outside)] @ np.linalg.inv(
        np.eye(len(outside)) - chain[np.ix_(outside, outside)]
    )
    stationary = np.linalg.solve(np.eye(80) - chain.T + 1, np.ones(80))

    found = tadist.embedded_chain(model, inside, policy)
    expected = chain[np.ix_(inside, inside)] + through @ chain[np.ix_(outside, inside)]
    assert found.transition == pytest.approx(expected, abs=1e-12)
    assert found.segment_cost == pytest.approx(cost[inside] + through @ cost[outside])
    assert found.segment_length == pytest.approx(1 + through.sum(axis=1))
    assert found.mean_segment_length == pytest.approx(1 / stationary[inside].sum())
    assert found.stationary == pytest.approx(found.mean_segment_length * stationary[inside])
    assert found.eta == pytest.approx(stationary @ cost)


@pytest.mark.parametrize(
    ("states", "message"),
    [([0], "may never return"), ([7], "no state"), ([1, 1], "twice"), ([], "at least one")],
)
def test_embedded_chain_refuses_bad_subsets(states, message):
    model = make_model([[(0, {0: 0.5, 1: 0.5})], [(1, {1: 1})]])
    with pytest.raises(tadist.InputError, match=message):
        tadist.embedded_chain(model, states)
