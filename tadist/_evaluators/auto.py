"""The choice between elimination and iteration, made before either allocates."""

from dataclasses import dataclass

from tadist._evaluators.elimination.evaluator import EliminationEvaluator
from tadist._exchange.group import Team

_SMALL_MODEL = 1000  # states; even a dense elimination takes a few hundredths of a second
_CHEAP_WORK = 5e8
_FLOPS_PER_SWEPT_TRANSITION = 150  # a sweep waits for memory, where a front runs at BLAS speed
_HOPELESS_WORK = 1e14  # about an hour for each policy


@dataclass(frozen=True)
class Choice:
    eliminate: bool
    reason: str
    fills_in: bool = False
    is_forced: bool = False  # elimination was the better way, but cannot be done


def choose(requested: str, team: Team, states: int, elimination: EliminationEvaluator) -> Choice:
    if requested == "iterative":
        return Choice(False, "it was asked for")
    if requested == "elimination":
        return if_feasible(elimination, "it was asked for")
    if states <= _SMALL_MODEL:
        return if_feasible(elimination, "the model is small")

    shapes = team.broadcast("exact.shape")
    if 4 * sum(shape["cyclic"] for shape in shapes) < states:
        return Choice(False, "most states lie on no long cycle, so sweeps solve them directly")
    sweeps = 30 + 2 * max(shape["depth"] for shape in shapes)
    transitions = sum(shape["transitions"] for shape in shapes)
    iterating = max(_CHEAP_WORK, sweeps * transitions * _FLOPS_PER_SWEPT_TRANSITION)
    # The widest level of a search is about the size of the top separator, and eliminating a
    # grid takes ten times its cube or more.
    surely_fills = 4 * max(shape["width"] for shape in shapes) ** 3 > iterating
    if surely_fills or not elimination.is_cheaper_than(iterating):
        return Choice(False, "it has no small separators, so elimination would fill in", True)
    return if_feasible(elimination, "it has small separators")


def if_feasible(elimination: EliminationEvaluator, reason: str) -> Choice:
    forecast = elimination.forecast()
    if forecast.shortage:
        return Choice(False, forecast.shortage, is_forced=True)
    if forecast.work > _HOPELESS_WORK:
        reason = f"elimination needs {forecast.work:.1e} operations for each policy"
        return Choice(False, reason, is_forced=True)
    return Choice(True, reason)
