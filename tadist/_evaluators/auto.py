"""The choice of an evaluator, made before any of them allocates."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from tadist._blocks.halo import Halo
from tadist._core.options import Options
from tadist._evaluators.elimination.evaluator import EliminationEvaluator
from tadist._evaluators.krylov.evaluator import KrylovEvaluator
from tadist._evaluators.protocol import Evaluator, Fallback
from tadist._evaluators.shape import has_cyclic_share, measure_shape
from tadist._evaluators.value_iteration.evaluator import ValueIteration
from tadist._tuning import TUNING

KERNELS = (
    "tadist._evaluators.elimination.branches",
    "tadist._evaluators.elimination.dense",
    "tadist._evaluators.elimination.multifrontal",
    "tadist._evaluators.elimination.structure",
    "tadist._evaluators.elimination.substitution",
    "tadist._evaluators.krylov.aggregation",
    "tadist._evaluators.krylov.subsystem",
    "tadist._evaluators.shape",
    "tadist._evaluators.value_iteration.worker",
)


@dataclass(frozen=True)
class EvaluatorPlan:
    evaluator: Evaluator
    reason: str
    elimination: EliminationEvaluator  # for its forecast, even where it is not used
    value_iteration: ValueIteration | None = None  # where the model fills in
    is_refused: bool = False  # elimination was asked for, and cannot be done

    @property
    def eliminates(self) -> bool:
        return self.evaluator is self.elimination


def plan_evaluation(
    halo: Halo, options: Options, by_blocks: bool, deadline: float, notify: Callable[[str], None]
) -> EvaluatorPlan:
    elimination = EliminationEvaluator(halo, by_blocks, options.memory_limit)

    def eliminate_instead(trouble: str) -> Evaluator | str:
        if options.evaluator != "auto" or time.perf_counter() > deadline:
            return trouble
        if obstacle := elimination.obstacle():
            return f"{trouble}, and {obstacle}"
        notify(f"Turning to elimination: {trouble}.")
        return elimination

    krylov = Fallback(KrylovEvaluator(halo, deadline), eliminate_instead, for_good=True)
    way, reason = options.evaluator, "it was asked for"
    if way == "auto":
        way, reason = _best_way(halo)
    if way == "iterative":
        return EvaluatorPlan(krylov, reason, elimination)
    if way == "backups":
        backups = ValueIteration(halo, TUNING.evaluation_error * options.gap_allowed)
        both = Fallback(backups, lambda _: krylov, for_good=False)
        return EvaluatorPlan(both, reason, elimination, backups)
    if not (obstacle := elimination.obstacle()):
        return EvaluatorPlan(elimination, reason, elimination)
    if options.evaluator == "auto":
        notify(f"Iterating, which may be slow: {obstacle}.")
    return EvaluatorPlan(krylov, obstacle, elimination, is_refused=options.evaluator != "auto")


def _best_way(halo: Halo) -> tuple[str, str]:
    """By the model alone, whatever its blocks and workers."""
    if len(halo.home) <= TUNING.small_model:
        return "elimination", "the model is small"
    if not has_cyclic_share(halo, TUNING.least_cyclic_share):
        return "iterative", "most states lie on no long cycle, so sweeps solve them directly"
    if measure_shape(halo).fills_in:
        return "backups", "it has no small separators, so elimination would fill in"
    return "elimination", "it has small separators"
