"""Learning while a system runs."""

import math
import random
import time
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

from tadist._core.options import Options
from tadist._core.result import Result
from tadist._errors import InputError
from tadist._learning.live.explorers import DirectedExplorer, RandomExplorer
from tadist._learning.live.frozen import Frozen
from tadist._learning.live.offers import Offers, unhashable
from tadist._learning.live.review import Review, numbered
from tadist._learning.observed import Observed
from tadist._learning.ratio_table import (
    RatioTable,
    ratios_in_mapping,
    ratios_in_rows,
    read_ratio_rows,
    spell_alike,
)
from tadist._learning.record import Record
from tadist._model.labels import is_text, shown
from tadist._model.terminals import END

_NO_CHOICE = (
    "No state is known to have two actions, so nothing was decided. Name the actions with "
    "`Learner(actions=...)` or `act(state, actions)`."
)


class Learner:
    """Controls a live system: call `act` before each transition, and `observe` after it.

    States and actions are any hashable values, and states need not be listed. A learner can be
    pickled at any time, and then goes on exactly as it would have.

    Args:
        ratios: Optional, and only speeds up the learning. It maps `(state, action, next_state)`
            to a ratio, or is a file or table as for `learn`.
        actions: One list for all states, a mapping from states to lists, or a function of the
            state. Without it, the actions are those that the ratios list, that `act` is offered
            or, if there are no ratios, that `observe` has seen.
        initial_policy: A mapping from states to the actions to begin with.
        exploration: By default, the learner tries what may prove better and is worth its cost.
            With a number, `act` instead draws any of the state's actions with that probability.
        maximize: Whether the costs are rewards.
        discount: Optimise the discounted sum of the costs, with this factor for a unit of time.
        total: Optimise the sum of an episode's costs. The default is the long-run average.
        seed: The same seed and calls give the same actions and results.
    """

    def __init__(
        self,
        ratios: Any = None,
        *,
        actions: Iterable[Any] | Mapping[Any, Any] | Callable[[Any], Iterable[Any]] | None = None,
        initial_policy: Mapping[Any, Any] | None = None,
        exploration: float | None = None,
        maximize: bool = False,
        discount: float | None = None,
        total: bool = False,
        seed: int = 0,
    ) -> None:
        if not (exploration is None or (_is_number(exploration) and 0 <= exploration <= 1)):
            raise InputError(f"exploration must be None or from 0 to 1, not {exploration!r}")
        if not (initial_policy is None or hasattr(initial_policy, "items")):
            raise InputError(f"initial_policy must map states to actions, not {initial_policy!r}")
        table, as_text, has_rewards = _read(ratios)
        self._options = Options(
            maximize=maximize or has_rewards, discount=discount, total=total, seed=seed
        )
        self._record, self._has_ratios = Record(table, self._options), ratios is not None
        self._offers = Offers(self._record, actions, as_text)
        self._given = dict(self._checked(*each) for each in (initial_policy or {}).items())
        self._policy = {state: own[0] for state, own in self._record.actions.items()} | self._given
        self._random = random.Random(int(seed))
        self._explorer = (
            DirectedExplorer() if exploration is None else RandomExplorer(exploration, self._random)
        )
        self._frozen: Frozen | None = None
        self._starts: Counter[Hashable] = Counter()
        self._left: Hashable = END  # the last transition's state
        self._entered: Hashable = END  # and its next state

    @property
    def policy(self) -> dict[Any, Any]:
        """The best action at the last review, in each state whose actions are known."""
        offers = self._offers
        return {s: offers.users(action) for s, action in self._policy.items() if offers.of(s)}

    def act(self, state: Hashable, actions: Iterable[Any] | None = None) -> Any:
        """The action to take now, which may be a trial and not the policy's.

        Args:
            state: The system's state.
            actions: The actions that it offers, if the learner was not told them before.

        Returns:
            The action. It is None if the learner knows no action of this state. Then choose one
            yourself, or pass None on to `observe` if there is nothing to decide.
        """
        offers = self._offers
        state = offers.meet(state)
        allowed = offers.of(state) if actions is None else offers.offered(state, actions)
        if not allowed:
            return None
        action = best = self._policy[state] if state in self._policy else self._guess(state)
        if not self._frozen and len(allowed) > 1:
            action = self._explorer.choose(state, allowed, best)
        if actions is not None and action not in allowed:
            action = best if best in allowed else self._random.choice(allowed)
        return offers.users(action)

    def observe(
        self,
        state: Hashable,
        action: Hashable,
        cost: float,
        next_state: Hashable,
        *,
        duration: float = 1.0,
    ) -> None:
        """Learn from one transition, and now and then review the policy.

        Args:
            state: Where it began. If the last transition did not lead here, an episode starts.
            action: What was done. It need not have come from `act`.
            cost: All that the transition cost, or its reward under `maximize`.
            next_state: Where it led, or `tadist.END` if it ended the episode.
            duration: The time that it took.
        """
        moments = self._moments(state, cost, next_state, duration)
        offers, record, frozen = self._offers, self._record, self._frozen
        state, next_state = offers.meet(state), offers.state(next_state)
        try:
            hash((action, next_state))
        except TypeError:
            raise unhashable((action, next_state)) from None
        transition = state, offers.taken(state, action), next_state
        record.add(transition, moments)
        if state not in self._policy:
            self._guess(state)
        if state != self._entered:
            self._starts[state] += 1
            record.add_start(state)
            if frozen:
                frozen.add_start(state)
        self._left, self._entered = state, next_state
        if frozen:
            if transition[1] == self._policy[state]:
                frozen.add(transition, moments)
        elif record.transitions >= self._explorer.next_review:
            review = Review(self._observed(), self._policy, self._given)
            self._policy = review.labelled()
            self._explorer.plan(review)

    def freeze(self) -> None:
        """Review the policy, and then keep it and stop exploring until `unfreeze`.

        Meanwhile `result` takes its interval from the steps that follow. It can then give one even
        if the policy reaches states that are rarely seen. A frozen learner stays as it is.
        """
        if self._frozen:
            return
        if self._record.transitions:
            self._polished()
        self._frozen = Frozen(self._options, self._starts)

    def unfreeze(self) -> None:
        """Go on exploring and improving, with the steps of the frozen period as further data."""
        self._frozen = None

    def result(self) -> Result:
        """Review the policy unless it is frozen, and return it with an estimate of its cost.

        `details["eta_interval"]` is a 95% interval for what this policy really earns. It is None
        if the data cannot support one, and then `details["cautions"]` says why.
        """
        if not self._record.transitions:
            raise InputError("no transition has been observed yet")
        started = time.perf_counter()
        if self._frozen:
            observed = self._observed()
            before = policy = numbered(observed, self._policy)
            earnings = self._frozen.earnings(observed, policy)
        else:
            review = self._polished()
            observed, before, policy = review.observed, review.before, review.policy
            earnings = review.earnings()
        if not observed.choices.rivals:
            earnings.cautions.append(_NO_CHOICE)
        seconds = {"load": 0.0, "solve": time.perf_counter() - started}
        return observed.result(
            before, policy, earnings, name="the observed system", details={}, seconds=seconds
        )

    def _observed(self) -> Observed:
        """States are compared with their neighbours in this order. That of text means little."""
        if not (self._has_ratios or isinstance(next(iter(self._record.actions)), str)):
            with suppress(TypeError):
                self._record.sort_states()
        return self._record.observed(compares_states=True)

    def _polished(self) -> Review:
        review = Review(self._observed(), self._policy, self._given)
        review.polish()
        self._policy = review.labelled()
        return review

    def _guess(self, state: Hashable) -> Hashable:
        """A new state takes the policy's action in the state before it, if it can."""
        own, before = self._record.actions[state], self._policy.get(self._left, END)
        self._policy[state] = action = before if before in own else own[0]
        return action

    def _checked(self, state: Hashable, action: Hashable) -> tuple[Hashable, Hashable]:
        """The labels of an entry of the initial policy."""
        state = self._offers.meet(state)
        if self._has_ratios and not self._offers.of(state):
            raise InputError(f"the ratios list no action {shown(action)} in state {shown(state)}")
        return state, self._offers.taken(state, action)

    def _moments(
        self, state: Hashable, cost: float, next_state: Hashable, duration: float
    ) -> tuple[float, ...]:
        """Of one transition, with the time of the criterion's clock."""
        if not (_is_number(cost) and math.isfinite(cost)):
            raise InputError(f"the cost in state {shown(state)} is {cost!r}, not a finite number")
        if not (_is_number(duration) and 0 <= duration < math.inf):
            raise InputError(
                f"the duration in state {shown(state)} is {duration!r}, but must be a finite "
                "number of at least 0"
            )
        cost, spent, clock = float(cost), float(duration), self._record.clock
        if clock.ends:
            spent = 1.0 if next_state is END else 1 - clock.survival**spent
        elif next_state is END:
            raise InputError(
                f"an episode has ended in state {shown(state)}, so there is no long-run average; "
                "give the learner total=True for the sum of an episode's costs, or a discount"
            )
        return 1.0, cost, cost * cost, spent, spent * spent, cost * spent


def _read(ratios: Any) -> tuple[RatioTable, set[str], bool]:
    """Also the kinds of label that they hold as text, and whether they give rewards."""
    if ratios is None:
        return RatioTable(), set(), False
    if isinstance(ratios, Mapping) and "state" not in ratios:
        return ratios_in_mapping(ratios), set(), False
    rows = read_ratio_rows(ratios)
    spell_alike((rows, "state"), (rows, "next_state"))
    as_text = {column for column in ("state", "action") if is_text(rows[column])}
    return ratios_in_rows(rows), as_text, "reward" in rows


def _is_number(value: object) -> bool:
    return isinstance(value, (float, int, Real))  # the last alone is slow
