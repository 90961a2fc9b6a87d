"""Phrases that the terminal, the logs and the report share."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

COMPILING = "Compiling the kernels for this machine. This happens once, after installing."
_ESTIMATE_DIGITS = 6
_IMPROVEMENT_DIGITS = 4
_SWEPT_DIGITS = 8
_LONGEST_FRACTION = 200
_LISTED_NAMES = 12


def harmless(value: object) -> str:
    """One line of text in which control characters are shown instead of obeyed."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in str(value))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def aligned(rows: Iterable[Sequence[object]]) -> list[str]:
    cells = [[harmless(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def assigned(parameters: dict[str, Any]) -> str:
    return ", ".join(f"{name}={_value(value)}" for name, value in parameters.items())


def _value(value: object) -> str:
    return number(value) if isinstance(value, float) else str(value)


def first_of(names: Sequence[str], total: int, separator: str = ", ") -> str:
    """The first few names of `total`, and how many more there are."""
    more = total - len(names)
    return separator.join(names) + (f" and {more:,} more" if more else "")


def readable_bytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.1f} MB"


def bytes_in(text: str) -> int | None:
    """Of a size such as 500MB, 4GB or 1.5GiB."""
    form = r"(\d{1,30}\.?\d*(?:e\d\d?)?) ?(?:([kmgt])(i?))?b?"
    if not (parts := re.fullmatch(form, text.strip().lower())):
        return None
    number, prefix, binary = parts.groups()
    return int(float(number) * (1024 if binary else 1000) ** " kmgt".index(prefix or " "))


def placed(backend: str, workers: int) -> str:
    if backend == "inline":
        return "in one process"
    return f"on {counted(workers, 'Ray actor' if backend == 'ray' else f'{backend} worker')}"


def number(value: float | None, digits: int = 12) -> str:
    return "unknown" if value is None else f"{value:.{digits}g}"


def bounds(lower: float | None, upper: float | None) -> str:
    if lower is not None and lower == upper and math.isinf(lower):
        return number(lower)
    gap = "" if lower is None or upper is None else f"  (gap {upper - lower:.2g})"
    return f"between {number(lower)} and {number(upper)}{gap}"


def eta_text(result: dict[str, Any], digits: int = 12) -> str:
    """JSON has no infinity, so an infinite eta is null there, with its sign beside it."""
    if result["status"] == "unbounded":
        return "minus infinity" if result.get("eta_sign", 1) < 0 else "infinity"
    return number(result["eta"], _ESTIMATE_DIGITS if result.get("transitions") else digits)


def sweep_rows(points: list[dict[str, Any]]) -> list[list[str]]:
    """A header, and a row for each point's JSON object."""
    measures = [*dict.fromkeys(name for each in points for name in each.get("measures", ()))]
    rows = [[*points[0]["parameters"], "status", "eta", *measures, "states", "rounds"]]
    for each in points:
        means = (each.get("measures", {}).get(name) for name in measures)
        rows.append(
            [
                *map(_value, each["parameters"].values()),
                each["status"].replace("_", " "),
                "none" if each["status"] == "infeasible" else eta_text(each, _SWEPT_DIGITS),
                *("not finite" if mean is None else number(mean, 6) for mean in means),
                *(f"{each[name]:,}" for name in ("states", "rounds")),
            ]
        )
    return rows


def result_rows(result: dict[str, Any]) -> list[tuple[str, str]]:
    """The main figures of a JSON result, or of what an unfinished run has of one."""
    return [*answer_rows(result), *solver_rows(result), *input_rows(result), *caution_rows(result)]


def answer_rows(result: dict[str, Any]) -> list[tuple[str, str]]:
    rows = {
        "reason": result.get("reason"),
        "eta": f"{eta_text(result)}  ({result['eta_meaning']})",
        "as a fraction": _fraction(result.get("eta_fraction")),
        "95% interval": _interval(result),
        "exact eta": None if result.get("exact_eta") is None else number(result["exact_eta"]),
        "optimum": _optimum(result),
        **_over_the_log(result),
    }
    return [(name, text) for name, text in rows.items() if text] + measure_rows(result)


def solver_rows(result: dict[str, Any]) -> list[tuple[str, str]]:
    rows = {
        "transitions": result.get("transitions") and f"{result['transitions']:,}",
        "states": _open_states(result),
        "steps": _steps(result),
        "model": _size(result),
        "work": _work(result),
        "time": _time(result.get("seconds", {})),
        "last round": result.get("updated"),
    }
    return [(name, text) for name, text in rows.items() if text]


def caution_rows(result: dict[str, Any]) -> list[tuple[str, str]]:
    return [("caution", text) for text in result.get("cautions", ())]


def input_rows(result: dict[str, Any]) -> list[tuple[str, str]]:
    """The files and columns that were read, and those that were not."""
    inputs, rows = result.get("inputs") or {}, []
    for file in inputs.get("files", ()):
        used = [
            title if title == key.split(" ", 1)[-1] else f"{title or 'the first column'} as {key}"
            for key, title in file.get("columns", {}).items()
        ]
        used += [f"a matrix of {_some(file['matrix'])}"] if "matrix" in file else []
        used += [f"the reward {file['reward']}"] if file.get("reward") else []
        rows.append(("read", ": ".join(filter(None, [file["name"], ", ".join(used)]))))
        rows += [
            (f"other {key}", _some(file.get(f"other_{key}", []))) for key in ("columns", "rewards")
        ]
    rows.append(("passed over", _some(inputs.get("passed_over", []), "; ")))
    return [(name, text) for name, text in rows if text]


def _some(names: list[str], separator: str = ", ") -> str:
    return first_of(names[:_LISTED_NAMES], len(names), separator)


def measure_rows(result: dict[str, Any]) -> list[tuple[str, str]]:
    """Each measure's mean, with any constraints on it."""
    rows = []
    # A horizon that is stopped early does not add its measures up.
    is_early = result.get("status") == "stopped" and "steps_solved" in result
    for name, mean in result.get("measures", {}).items():
        own = [_constraint(each) for each in result.get("constraints", ()) if each["name"] == name]
        text = "not finite" if mean is None and not is_early else number(mean)
        rows.append((name, f"{text}  ({'; '.join(own)})" if own else text))
    if mixed := result.get("randomised_states"):
        rows.append(("randomised", f"in {counted(mixed, 'state')}"))
    return rows


def _constraint(listed: dict[str, Any]) -> str:
    bound = f"at {'most' if listed['sense'] == '<=' else 'least'} {number(listed['bound'])}"
    if not listed["met"]:
        return f"should be {bound}"
    return bound if listed["price"] is None else f"{bound}, price {number(listed['price'], 6)}"


def _fraction(text: str | None) -> str | None:
    is_long = text and len(text) > _LONGEST_FRACTION
    return f"{len(text):,} characters long; --json gives it" if text and is_long else text


def _interval(result: dict[str, Any]) -> str | None:
    if "eta_interval" not in result:
        return None
    ends = [number(end, _ESTIMATE_DIGITS) for end in result["eta_interval"] or ()]
    return " to ".join(ends) or ("none; see the cautions" if result["cautions"] else "none")


def _over_the_log(result: dict[str, Any]) -> dict[str, str | None]:
    if "logged_eta" not in result:
        return {}
    ends = [number(end, _IMPROVEMENT_DIGITS) for end in result["improvement_interval"] or ()]
    sure = f"95% interval {' to '.join(ends)}" if ends else "no interval"
    changed, untested = result["changed_states"], result["untested_states"]
    return {
        "logged eta": number(result["logged_eta"], _ESTIMATE_DIGITS),
        "improvement": f"{number(result['improvement'], _IMPROVEMENT_DIGITS)}  ({sure})",
        "changed": f"{changed:,} of {counted(result['states'], 'state')}, from the usual action",
        "untested": untested
        and f"the action in {counted(untested, 'state')} rests on ratios that the log cannot test",
    }


def _open_states(result: dict[str, Any]) -> str | None:
    if "unvisited_states" not in result:
        return None
    return "{undecided_states:,} undecided, {unvisited_states:,} unvisited".format(**result)


def _steps(result: dict[str, Any]) -> str | None:
    if "steps_solved" not in result:
        return None
    which = "all" if result["steps_solved"] == result["horizon"] else "the last"
    changes = counted(result["policy_changes"], "change")
    return f"{which} {result['steps_solved']:,} solved, with {changes} of action"


def _optimum(result: dict[str, Any]) -> str | None:
    lower, upper = result.get("lower_bound"), result.get("upper_bound")
    if lower is not None or upper is not None:
        return bounds(lower, upper)
    return None if result.get("gap") is None else f"within {result['gap']:.3g} of eta"


def _size(result: dict[str, Any]) -> str:
    blocks = f" in {counted(result['partitions'], 'block')}" if "partitions" in result else ""
    return counted(result["states"], "state") + blocks


def _work(result: dict[str, Any]) -> str:
    work = counted(result["rounds"], "round")
    if "backend" in result:
        work += f" {placed(result['backend'], result['workers'])}"
    if result["restarts"]:
        work += f", {counted(result['restarts'], 'worker')} replaced"
    return work


def _time(seconds: dict[str, float]) -> str | None:
    if "total" in seconds:
        parts = "{total:.2f} s (load {load:.2f}, start-up {startup:.2f}, solve {solve:.2f})"
        return parts.format(**seconds)
    return f"{seconds['solve']:.2f} s solving" if seconds else None
