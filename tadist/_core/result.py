"""What a run returns."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from tadist._arrays import Floats, Ints
from tadist._core.options import Options
from tadist._core.progress import HistoryEntry
from tadist._criteria.criterion import Criterion
from tadist._model.labels import positions
from tadist._model.lookup import NOT_GIVEN, lookup_of
from tadist._model.model import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tadist._analysis.analysis import Analysis
    from tadist._analysis.chain import InducedChain

SHORT_OF_OPTIMUM = ("stopped", "infeasible", "unbounded")  # the statuses that have a reason


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """A policy and what is known of it, in the user's sign. Arrays follow `model.states`.

    No method solves the model again. Those that need its transitions hold all of its rows in this
    process from then on. A result can be pickled, and takes its model along.
    """

    model: Model
    status: str
    """`optimal`, `target_reached`, `estimated`, `stopped`, `infeasible` or `unbounded`."""
    reason: str | None
    """Why a run stopped short."""
    eta: float
    """The gain of the initial state; its value, in a discounted run."""
    lower_bound: float | None
    upper_bound: float | None
    action_index: Ints
    """Each state's action, as a position among that state's available actions."""
    gain: Floats
    potential: Floats
    """The potentials; the values, in a discounted run."""
    history: list[HistoryEntry]
    maximize: bool
    discount: float | None
    partitions: int
    backend: str
    workers: int
    rounds: int
    restarts: int
    transitions: int | None
    seconds: dict[str, float]
    details: dict[str, Any] = field(default_factory=dict)
    """Further figures, by their JSON keys."""
    _options: Options | None = None  # by default, what `maximize` and `discount` say
    _stationary: Floats | None = None  # if the run found it
    _full_policy: object = None  # as in `Outcome`
    _make_table: Callable[[], pa.Table] | None = None  # where a state can have several rows

    def __repr__(self) -> str:
        return f"<Result {self.status}: eta {self.eta:.12g} after {self.rounds} rounds>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_analysis"}

    @property
    def _solved_with(self) -> Options:
        return self._options or Options(maximize=self.maximize, discount=self.discount)

    @property
    def _criterion(self) -> Criterion:
        return self._solved_with.criterion

    @cached_property
    def _analysis(self) -> "Analysis":
        from tadist._analysis.analysis import Analysis, Values
        from tadist._analysis.policy import Policy

        options = self._solved_with
        policy = Policy(self.model, self.action_index, self._full_policy, options.horizon)
        is_close = self.status == "optimal" and options.tolerance is None
        values = Values(options.sign * self.gain, options.sign * self.potential)
        known = (values, self._stationary) if is_close else (None, None)
        return Analysis(self.model, options, policy, *known)

    @cached_property
    def _actions(self) -> pa.Array:
        return self.model.action_labels(self.action_index)

    @cached_property
    def policy(self) -> np.ndarray:
        """Each state's action, by its label. `action` gives your own objects instead."""
        return self._actions.to_numpy(zero_copy_only=False)

    def action(
        self,
        state: Any = NOT_GIVEN,
        /,
        *,
        step: int = 0,
        random: np.random.Generator | None = None,
        **coordinates: Any,
    ) -> Any:
        """The action to take in a state, as the object that the model was built from.

        Args:
            state: Your own object, its label, or its coordinates as a tuple or a mapping.
            step: The number of steps that have been taken. It matters only over a horizon.
            random: Draws the action in a state where a constrained policy randomises. Without
                it, such a state gives its likeliest action and a warning.
            **coordinates: The state by name instead, as in `result.action(stock=3, due=0)`.

        Returns:
            The action, or None in a terminal state.

        Raises:
            InputError: The model has no such state, or the horizon no such step.
        """
        position = lookup_of(self.model).position(state, coordinates)
        return self._analysis.policy.action(position, step, random)

    def probabilities(
        self, state: Any = NOT_GIVEN, /, *, step: int = 0, **coordinates: Any
    ) -> dict[Any, float]:
        """Each action that the policy may take in a state, with its probability.

        The arguments are those of `action`. There are several actions only under constraints.
        """
        position = lookup_of(self.model).position(state, coordinates)
        return dict(self._analysis.policy.probabilities(position, step))

    @cached_property
    def stationary(self) -> Floats | None:
        """The long-run share of time in each state, when starting from the initial one.

        It is found on first use. It is None if there is no long run, as for a total, a horizon or
        episodes that end; if the model has no probabilities; or if rounding errors hide it.
        """
        return self._analysis.shares() if self._stationary is None else self._stationary

    def mean(self, quantity: str | Callable[[Any], float]) -> float:
        """The long-run mean of a quantity for each unit of time, from the initial state.

        A discount plays no part in it. The first call evaluates the policy, and later ones reuse
        that work.

        Args:
            quantity: The name of a measure, a label or a coordinate, or a function that takes
                one of `model.state_objects()` and returns a number or a truth value.

        Raises:
            InputError: The name is unknown, or there is no long run; then use `total`.
        """
        return self._analysis.mean(quantity)

    def total(self, quantity: str | Callable[[Any], float]) -> float:
        """The expected sum of a quantity from the initial state, summed as eta sums the costs.

        The sum has the run's discount, and stops at its goal or its horizon. `quantity` is as
        for `mean`. A run for the long-run average has no totals.
        """
        return self._analysis.total(quantity)

    def q_values(self, step: int = 0) -> pa.Table:
        """What every available action loses against the best one of its state.

        The loss is that of taking the action once, and following the policy afterwards. In
        continuous time it is for each unit of time that the action is kept. Under constraints,
        each measure is charged at its constraint's price.

        Args:
            step: Over a horizon, the step at which the action is taken.

        Returns:
            An Arrow table of `state, action, advantage`, by labels. The advantage is 0 for the
            best action, and above 0 for a worse one, also if rewards are maximised. It is
            infinite for an action that makes the long-run average worse, or the total infinite.
        """
        from tadist._analysis.advantages import advantage_table

        step = self._analysis.policy.checked_step(step)
        return advantage_table(self._analysis, step, self.details.get("constraints", ()))

    def derivative(self, other_model: Model | str, step: float) -> float:
        """How fast eta changes with a parameter of the model, while the policy stays as it is.

        The answer is exact if costs, probabilities or rates are linear in the parameter.
        Otherwise its error is in proportion to `step`.

        Args:
            other_model: The same model, built with the parameter moved by `step`. It is only
                read, and not solved.
            step: By how much the parameter was moved. It may be negative.

        Raises:
            InputError: The models differ in their states or actions, eta jumps at this value of
                the parameter, or the run has a horizon.
        """
        from tadist._analysis.derivative import derivative

        return derivative(self._analysis, other_model, step)

    def simulate(self, steps: int, seed: int = 0, *, start: Any = NOT_GIVEN) -> pa.Table:
        """A random path under the policy, as a log that `tadist.learn` reads.

        Args:
            steps: The number of rows. When an episode ends, the next one begins at `start`.
            seed: The same seed gives the same path.
            start: The first state. By default it is the model's initial state.

        Returns:
            An Arrow table of `state, action, cost`, by labels, with each step's expected cost.
            That column is called `reward` if rewards are maximised. A model with durations or
            rates adds `duration`, and one with episodes or a horizon adds `episode` and `step`.
            Where episodes end, `terminated` marks their last steps.
        """
        from tadist._analysis.simulation import simulated

        first = self.model.initial_state if start is NOT_GIVEN else self.model.position(start)
        return simulated(self._analysis, steps, seed, first)

    def chain(self, step: int = 0) -> "InducedChain":
        """The Markov chain that the policy makes of the model; over a horizon, at this step."""
        from tadist._analysis.chain import induced_chain

        analysis = self._analysis
        lots = analysis.policy.at(analysis.policy.checked_step(step))
        return induced_chain(analysis.model, lots, analysis.is_goal)

    def to_pandas(self, *, stationary: bool | None = None) -> Any:
        """`table` as a pandas data frame, with your own states and actions. It needs pandas."""
        from tadist._analysis.frames import data_frame

        return data_frame(self.model, self.table(stationary=stationary))

    def table(self, *, stationary: bool | None = None) -> pa.Table:
        """The policy table in Arrow, by labels, followed by the model's named coordinates.

        Args:
            stationary: Whether to end with a column of the long-run shares of time, if there are
                any. By default it is there if `solve` was asked for them.
        """
        is_wanted = self._solved_with.stationary if stationary is None else stationary
        shares = self.stationary if is_wanted else None
        if self._make_table:
            table = self._make_table()
        else:
            columns = {"state": self.model.states, "action": self._actions}
            table = pa.table(columns | self._criterion.columns(self.gain, self.potential))
        if coordinates := self.model.coordinates():
            if self._make_table:
                coordinates = coordinates.take(positions(table["state"], self.model.states))
            for name in coordinates.column_names:
                is_taken = name in table.column_names or (is_wanted and name == "stationary")
                table = table.append_column("state_" * is_taken + name, coordinates[name])
        if shares is None:
            return table
        shares = self._analysis.shares_of_lots(shares) if self._make_table else shares
        return table.append_column("stationary", pa.array(shares))

    def plot(self, *, stationary: bool = True) -> "Figure":
        """A matplotlib figure of the policy, beside where the system spends its time.

        It is a strip for one coordinate, a map for two, and a few slices for more. Keep it with
        `result.plot().savefig("policy.png")`. The shares of time take one evaluation of the
        policy, which `stationary=False` saves. A total or a horizon has none.
        """
        from tadist._report.showing import plot

        return plot(self, stationary)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the HTML page that `tadist report` writes for a run folder."""
        from tadist._report.page import write_result

        write_result(self, path)

    def _repr_html_(self) -> str:
        from tadist._report.showing import result_display

        return result_display(self)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        names = (
            "status reason eta lower_bound upper_bound partitions backend "
            "workers rounds restarts transitions seconds"
        )
        return json_safe(
            {name: getattr(self, name) for name in names.split()}
            | {"model": self.model.name, "states": len(self.model)}
            | self._criterion.figures()
            | self.details
            | {"history": [entry._asdict() for entry in self.history]}
        )


def json_safe(value: Any) -> Any:
    """JSON has no infinity and no NaN: they become null."""
    if isinstance(value, dict):
        return {key: json_safe(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [json_safe(each) for each in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
