"""A result in a few lines."""

from itertools import groupby
from typing import TYPE_CHECKING, Any

from tadist._wording import counted, eta_meaning, placed
from tadist.cli.terminal import harmless, say, say_table

if TYPE_CHECKING:
    from tadist import Result

_LISTED_STATES = 1000
_LISTED_LINES = 12


def say_result(result: "Result", files: dict[str, str]) -> None:
    say(f"{harmless(result.model.name)}: {result.status.replace('_', ' ')}")
    say_table([*result_rows(result.to_dict()), *_gain_rows(result), *files.items()])
    lines = _policy_lines(result)
    if lines:
        say()
        say_table([("state", "action"), *lines])
    elif not files:
        say("\nTo keep the policy, add --output FILE.")


def result_rows(result: dict[str, Any]) -> list[tuple[str, str]]:
    """The main figures of a result's JSON object."""
    rows = [("reason", result["reason"])] if result["reason"] else []
    meaning = eta_meaning(result["maximize"], result["discount"])
    rows.append(("eta", f"{number(result['eta'])}  ({meaning})"))
    if result["lower_bound"] is not None or result["upper_bound"] is not None:
        rows.append(("optimum", bounds(result["lower_bound"], result["upper_bound"])))
    if result["transitions"] is not None:
        rows.append(("transitions", f"{result['transitions']:,}"))
    blocks = counted(result["partitions"], "block")
    rows.append(("model", f"{counted(result['states'], 'state')} in {blocks}"))
    work = f"{counted(result['rounds'], 'round')} {placed(result['backend'], result['workers'])}"
    if result["restarts"]:
        work += f", {counted(result['restarts'], 'worker')} replaced"
    seconds = "{total:.2f} s (load {load:.2f}, start-up {startup:.2f}, solve {solve:.2f})"
    return [*rows, ("work", work), ("time", seconds.format(**result["seconds"]))]


def number(value: float | None) -> str:
    return "unknown" if value is None else f"{value:.12g}"


def bounds(lower: float | None, upper: float | None) -> str:
    gap = "" if lower is None or upper is None else f"  (gap {upper - lower:.2g})"
    return f"between {number(lower)} and {number(upper)}{gap}"


def _gain_rows(result: "Result") -> list[tuple[str, str]]:
    least, most = result.gain.min(), result.gain.max()
    if result.discount is not None or not most - least > 1e-9 * max(abs(least), abs(most)):
        return []
    initial = result.model._label(result.model.initial_state)
    return [("gain", f"{number(least)} to {number(most)} by state; eta is that of {initial}")]


def _policy_lines(result: "Result") -> list[tuple[object, object]]:
    """The policy, if it fits in a few lines. Consecutive numbers with one action share a line."""
    if len(result.model) > _LISTED_STATES:
        return []
    pairs = list(zip(result.model.states.to_pylist(), result.policy.tolist(), strict=True))

    def stretch(position: int) -> object:
        state, action = pairs[position]
        return (state - position, action) if isinstance(state, int) else position

    lines: list[tuple[object, object]] = []
    for _, positions in groupby(range(len(pairs)), stretch):
        (first, action), *rest = (pairs[position] for position in positions)
        lines.append((f"{first} to {rest[-1][0]}" if rest else first, action))
    return lines if len(lines) <= _LISTED_LINES else []
