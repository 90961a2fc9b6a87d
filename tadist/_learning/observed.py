"""The empirical model of a real system, and a result in that system's own labels."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tadist._arrays import Ints, Longs
from tadist._core.options import Options
from tadist._core.progress import HistoryEntry
from tadist._core.result import Result
from tadist._learning.estimate import Estimate
from tadist._learning.verdict import Earnings, findings
from tadist._model.labels import labels_of, shown
from tadist._model.model import Model
from tadist._model.objects import Objects
from tadist._model.storage import ActionsOnly
from tadist._sampling.choices import Choices
from tadist._wording import first_of

_NAMED = 3


@dataclass(frozen=True)
class Observed:
    """Policies here are those of all `choices`, which begin with `START`."""

    actions: dict[Hashable, list[Hashable]]  # by state, for the states that follow `START`
    choices: Choices
    estimate: Estimate
    misfits: Longs
    options: Options
    transitions: int
    entered: list[Hashable]  # the states after those of `actions`, which were never left

    def whole(self, own: Ints, otherwise: Ints | None = None) -> Ints:
        """From a policy of the estimate's states. The others act as `otherwise` says."""
        policy = np.zeros(len(self.choices.counts), np.int32)
        policy[:] = 0 if otherwise is None else otherwise
        policy[self.estimate.cells.states] = own
        return policy

    def result(
        self,
        first: Ints,
        policy: Ints,
        earnings: Earnings,
        *,
        name: str,
        details: dict[str, Any],
        seconds: dict[str, float],
    ) -> Result:
        """`policy` took the place of `first`."""
        options, states = self.options, np.arange(1, len(self.actions) + 1)
        model = Model(
            states=labels_of(list(self.actions)),
            name=name,
            maximize=options.maximize,
            storage=ActionsOnly(list(self.actions.values()), name),
            objects=Objects.of(self.actions, [a for own in self.actions.values() for a in own]),
        )
        found = findings(
            self.estimate,
            policy,
            self._naming_entered_states(earnings),
            choices=self.choices,
            states=states,
            misfits=self.misfits,
            seed=options.seed,
            stationary=True,
        )
        outcome = found.outcome(
            model,
            self.choices.of(states),
            sign=options.sign,
            status="estimated",
            transitions=self.transitions,
            details={"method": "sample-path", "estimator": "pooled", "exact_eta": None} | details,
        )
        history = [HistoryEntry(0, None, options.sign * self.estimate.chain(first).gain, 0, None)]
        if changed := int(np.sum(policy != first)):
            history.append(HistoryEntry(1, None, outcome.eta, changed, None))
        return Result(
            model=model,
            status="estimated",
            reason=None,
            eta=outcome.eta,
            lower_bound=None,
            upper_bound=None,
            action_index=policy[states],
            gain=outcome.gain,
            potential=outcome.potential,
            history=history,
            maximize=options.maximize,
            discount=options.discount,
            partitions=1,
            backend="inline",
            workers=1,
            rounds=1,
            restarts=0,
            transitions=self.transitions,
            seconds={"startup": 0.0} | seconds | {"total": sum(seconds.values())},
            details=outcome.details,
            _options=options,
            _stationary=outcome.stationary,
        )

    def _naming_entered_states(self, earnings: Earnings) -> Earnings:
        """The result does not have them, so its findings could not name them."""
        cautions, uncovered = list(earnings.cautions), {}
        for sentence, flags in earnings.uncovered.items():
            places = self.estimate.cells.states[flags] - len(self.actions) - 1
            if len(places) and places.min() >= 0:
                cautions.append(sentence.format(named([self.entered[each] for each in places])))
            else:
                uncovered[sentence] = flags
        return earnings._replace(cautions=cautions, uncovered=uncovered)


def named(states: Collection[Hashable]) -> str:
    names = sorted(map(shown, states))[:_NAMED]
    return f"state{'s' * (len(states) > 1)} {first_of(names, len(states))}"
