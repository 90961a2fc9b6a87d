"""What only large models set off: renumbering and backups. None may change an answer."""

import numpy as np
import pytest
from oracles import (
    choice_matrix,
    dense_policy_iteration,
    linear_program_gain,
    never_rises,
    policy_gain,
    random_ergodic,
    random_multichain,
    renumbered,
)

import tadist
from tadist._blocks.numbering import Numbering, take_rows
from tadist._exchange.pool import InlinePool


@pytest.fixture(params=["elimination", "iterative", "backups"])
def shortcuts(request, tune):
    """Takes them on models of any size."""
    tune(least_renumbered_states=0, scattered_share=-1, least_dissected_states=0)
    if request.param != "elimination":  # which small models get anyway
        share = 2 if request.param == "iterative" else 0
        tune(small_model=0, least_cyclic_share=share, cheap_work=0, work_per_swept_transition=0)


@pytest.mark.parametrize("seed", range(15))
def test_multichain_models_against_the_linear_program(shortcuts, seed):
    model = random_multichain(seed)
    result = tadist.solve(model, partitions=3, pool=InlinePool(1 + seed % 3))
    assert result.status == "optimal" and never_rises(result)
    assert result.gain == pytest.approx(linear_program_gain(model), abs=1e-7)
    assert result.gain == pytest.approx(policy_gain(model, result.action_index), abs=1e-7)


@pytest.mark.parametrize("discount", [None, 0.95])
@pytest.mark.parametrize("seed", range(6))
def test_ergodic_models_against_dense_policy_iteration(shortcuts, seed, discount):
    model = random_ergodic(seed)
    result = tadist.solve(model, discount=discount, partitions=3, pool=InlinePool(1 + seed % 3))
    best, policy = dense_policy_iteration(model, discount)
    assert result.status == "optimal" and never_rises(result)
    assert result.gain == pytest.approx(best, abs=1e-7)
    assert (result.action_index == policy).all()


@pytest.mark.parametrize("workers", [1, 2])
def test_a_shuffled_model_gives_its_results_in_its_own_numbering(workers):
    model = tadist.example("tandem", capacity=210)
    shuffled, number = renumbered(model, 0)
    result = tadist.solve(shuffled, partitions=5, pool=InlinePool(workers), stationary=True)
    natural = tadist.solve(model)
    assert (result.action_index[number] == natural.action_index).all()
    assert result.potential[number] == pytest.approx(natural.potential, rel=1e-8, abs=1e-4)
    chain = choice_matrix(shuffled)[shuffled.storage.rows.choice_start[:-1] + result.action_index]
    assert result.stationary @ chain == pytest.approx(result.stationary, abs=1e-12)


def test_only_a_shuffled_model_is_renumbered():
    model = tadist.example("admission", capacity=150).held()
    rows, states = renumbered(model, 0)[0].storage.rows, np.arange(len(model), dtype=np.int32)
    assert Numbering(model.storage.rows, states, len(model), 1).rows is model.storage.rows
    numbering = Numbering(rows, states, len(model), 2)
    local = numbering.rows
    sources = np.repeat(states, np.diff(local.row_start[local.choice_start]))
    assert np.median(abs(local.successor - sources)) < 400
    assert (numbering.outward(numbering.inward(states)) == states).all()


@pytest.mark.parametrize("seed", range(5))
def test_rows_are_taken_as_numpy_takes_them(seed):
    rows = random_multichain(seed).storage.rows
    states = np.random.default_rng(seed).permutation(rows.states)[:11].astype(np.int32)
    assert all(map(np.array_equal, take_rows(rows, states, 1), rows.take(states)))


@pytest.mark.parametrize("discount", [None, 0.99])
def test_a_fast_mixing_model_needs_only_backups(discount):
    result = tadist.solve(tadist.example("garnet", states=5000), discount=discount)
    assert result.status == "optimal"
    assert "first_step" not in result.details["phase_seconds"]
