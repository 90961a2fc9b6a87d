"""A log's times, order and episodes."""

import warnings
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.csv
import pytest
from oracles import random_ergodic

import tadist

# The states follow each other in a ring, so each wrong link shows in eta.
SIZE = 61
RING = {"state": np.arange(SIZE) % 3, "action": [0] * SIZE, "cost": np.arange(SIZE) % 3 * 3.0}
HOURS = np.array([2.0, 9, 25])[RING["state"]]
CLOCK = np.cumsum(HOURS) - HOURS
DATES = [datetime(2024, 2, 20) + timedelta(hours=each) for each in CLOCK]
PER_HOUR, PER_STEP = 9 / 36, 3


def learned(log, **options):
    """The JSON, and the warnings as one text."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        result = tadist.learn(log, **options).to_dict()
    return result, " ".join(result["inputs"]["warnings"])


def ring(rows=slice(None), **columns):
    return pa.table(RING | columns).take(np.arange(SIZE)[rows])


def near(eta):
    return pytest.approx(eta, rel=0.01)


def written(form):
    return [each.strftime(form) for each in DATES]


@pytest.mark.parametrize(
    ("columns", "unit"),
    [
        ({"duration": HOURS}, "unit of duration"),
        ({"duration": [*HOURS[:-1], None]}, "unit of duration"),
        ({"Duration (h)": HOURS}, "hour"),
        ({"duration": [timedelta(hours=each) for each in HOURS]}, "hour"),
        ({"duration": [str(timedelta(hours=each)) for each in HOURS]}, "hour"),
        ({"duration": HOURS, "timestamp": DATES}, "unit of duration"),
        ({"timestamp": CLOCK}, "unit of timestamp"),
        ({"time": CLOCK + 5}, "unit of time"),
        ({"timestamp": DATES}, "hour"),
        ({"timestamp": written("%Y-%m-%dT%H:%M:%SZ")}, "hour"),
        ({"timestamp": written("%Y/%m/%d %H:%M +0200")}, "hour"),
        ({"created_at": written("%d.%m.%Y %H:%M")}, "hour"),
        ({"Date Time": written("%m/%d/%y %I:%M:%S %p")}, "hour"),
        ({"when": written("%a, %d %b %Y %H:%M:%S GMT")}, "hour"),
        ({"ts": [int(each) for each in written("%Y%m%d%H%M%S")]}, "hour"),
        ({"date": written("%Y-%m-%d"), "time": written("%H:%M")}, "hour"),
        ({"date": [each.date() for each in DATES], "time": [e.time() for e in DATES]}, "hour"),
    ],
)
def test_times_in_their_usual_forms(columns, unit, tmp_path):
    sources = [ring(**columns)]
    if not pa.types.is_duration(sources[0].schema.types[-1]):
        pyarrow.csv.write_csv(sources[0], tmp_path / "log.csv")
        sources.append(tmp_path / "log.csv")
    for source in sources:
        result, notices = learned(source)
        assert (result["eta"], notices) == (near(PER_HOUR), "")
        assert (result["time_unit"], result["eta_meaning"]) == (unit, f"average cost per {unit}")


def test_a_workbooks_dates(tmp_path):
    book = openpyxl.Workbook()
    log = ring(timestamp=DATES)
    for row in log.column_names, *(list(each.values()) for each in log.to_pylist()):
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    assert learned(tmp_path / "log.xlsx")[0]["eta"] == near(PER_HOUR)


def test_the_unit_can_be_chosen():
    for columns in {"timestamp": DATES}, {"timestamp": 1.7e9 + 3600 * CLOCK}, {"time_h": CLOCK}:
        assert learned(ring(**columns), time_unit="day")[0]["eta"] == near(24 * PER_HOUR)
        assert learned(ring(**columns), time_unit="step")[0]["eta"] == near(PER_STEP)


def test_durations_change_the_policy():
    action = np.random.default_rng(0).integers(2, size=400)
    log = {"state": 0 * action, "action": action, "cost": 1.0 + action}
    assert tadist.learn(log).policy == [0]
    assert tadist.learn(log | {"duration": 1 + 9 * action}).policy == [1]


SHUFFLED = np.random.default_rng(0).permutation(SIZE)
SWAPPED = [*range(10), 11, 10, *range(12, SIZE)]
HALVES = np.arange(SIZE) // 31


@pytest.mark.parametrize(
    ("rows", "columns", "notice"),
    [
        (slice(None, None, -1), {"timestamp": DATES}, "newest first by their timestamp"),
        (slice(None, None, -1), {"step": range(SIZE), "duration": HOURS}, "first by their step"),
        (
            slice(None, None, -1),
            {"next_state": (RING["state"] + 1) % 3, "duration": HOURS},
            "next states show",
        ),
        (
            [*range(31), *range(60, 30, -1)],
            {"timestamp": DATES, "episode": HALVES},
            "rows of 1 episode run newest first",
        ),
        (SHUFFLED, {"timestamp": DATES}, "sorted"),
        (SWAPPED, {"time": CLOCK}, "goes back on row 12, so the rows are sorted"),
        (np.argsort(RING["state"], kind="stable"), {"timestamp": DATES}, "sorted"),
        (slice(None), {"time": CLOCK - CLOCK[31] * HALVES}, "starts again on row 32"),
        (np.arange(SIZE) != 20, {"step": range(SIZE), "duration": HOURS}, "jumps on row 21"),
        (slice(None), {"timestamp": [*DATES[:9], None, *DATES[10:]]}, "on row 9 and 1 other"),
        (slice(None), {"timestamp": 1.5 * CLOCK, "duration": HOURS}, "duration differs"),
        (slice(None), {"timestamp": CLOCK + HOURS, "duration": HOURS}, "a row late"),
    ],
)
def test_rows_are_put_in_order_with_a_notice(rows, columns, notice):
    result, notices = learned(ring(rows, **columns))
    assert result["eta"] == near(PER_HOUR)
    assert notice in notices


def test_equal_timestamps_keep_their_order_also_when_turned_round():
    stamps = np.arange(SIZE) // 3
    for rows in slice(None), slice(None, None, -1):
        result, notices = learned(ring(rows, timestamp=stamps), discount=0.5)
        assert result["eta"] == near(18)
        assert "equals the next one" in notices


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"duration": -HOURS}, {}, "row 1: the duration is negative"),
        ({"duration": 0 * HOURS}, {}, "no time passes"),
        ({"duration": HOURS}, {"time_unit": "hour"}, "plain numbers"),
        ({"time": HOURS}, {}, "neither rises nor falls"),
        ({"timestamp": [*written("%Y-%m-%d")[:-1], "soon"]}, {}, "row 61: the timestamp 'soon'"),
        ({"timestamp": ["2023-02-30"] * SIZE}, {}, "is not a date"),
        ({"timestamp": ["01/02/2024"] * 60 + ["01/03/2024"]}, {}, "its day or its month"),
        ({"timestamp": np.arange(SIZE) % 31 + HALVES / 2}, {}, "row 32: the timestamp goes back"),
        ({}, {"time_unit": "hour"}, "no duration or timestamp"),
        ({}, {"time_unit": "moon"}, "time unit must be"),
        ({}, {"total": True}, "no episode ends"),
        ({}, {"total": True, "discount": 0.5}, "exclude each other"),
    ],
)
def test_unclear_times_get_a_clear_error(columns, options, message):
    with pytest.raises(tadist.InputError, match=message):
        learned(ring(**columns), **options)


@pytest.mark.parametrize("title", ["machine_id", "elapsed", "penalty", "weight", "target", "id"])
def test_a_column_that_could_matter_is_not_passed_over_in_silence(title):
    assert f"the column {title} " in learned(ring(**{title: HOURS}))[1]


def test_two_spellings_of_a_state_are_pointed_out():
    states = [["on", "off", "On"][each] for each in RING["state"]]
    assert "'on' and 'On' look alike" in learned(ring(state=states))[1]


LAST = RING["state"] == 2


@pytest.mark.parametrize(
    "columns",
    [
        {"terminated": LAST},
        {"done": LAST * 1, "next_state": [[1, 2, None][each] for each in RING["state"]]},
        {"episode": np.arange(SIZE) // 3},
        {"step": RING["state"]},
        {"next_state": [["1", "2", "home"][each] for each in RING["state"]]},
    ],
)
def test_a_total_counts_last_rows_but_not_that_of_an_unfinished_episode(columns):
    assert learned(ring(**columns), total=True)[0]["eta"] == pytest.approx(9, rel=0.02)


def test_a_truncated_episode_does_not_end():
    log = ring(done=LAST | (np.arange(SIZE) == 4), truncated=np.arange(SIZE) == 4)
    result, _ = learned(log, total=True)
    assert result["transitions"] == SIZE - 2


def test_an_average_joins_episodes_that_end():
    result, notices = learned(ring(done=LAST))
    assert (result["eta"], "use --total" in notices) == (near(PER_STEP), True)


def test_next_states_need_no_order():
    result, notices = learned(ring(SHUFFLED, next_state=(RING["state"] + 1) % 3))
    assert (result["eta"], result["transitions"]) == (near(PER_STEP), SIZE)
    assert "next state is used" in notices


def test_a_tables_own_objects_come_back():
    log = {"state": [(0, 1), (1, 0)] * 20, "action": [(1, "a")] * 40, "cost": [1] * 40}
    assert tadist.learn(log).action((0, 1)) == (1, "a")


EPISODIC = tadist.from_functions(
    0,
    lambda n: ["go"][: 3 - n],
    lambda n, a: {n + 1: 0.5, n: 0.25, tadist.END: 0.25},
    reward=lambda n, a: n,
)
LEAKING = tadist.from_functions(
    0, lambda n: ["go"], lambda n, a: {1 - n: 0.8, tadist.END: 0.2}, cost=lambda n, a: n
)
RATES = {"state": [0, 1], "action": [0, 0], "next_state": [1, 0], "rate": [1, 3], "cost": [1, 5]}


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (random_ergodic(0, states=5), {"discount": 0.9}),
        (EPISODIC, {"total": True}),
        (LEAKING, {"discount": 0.7}),
        (tadist.from_table(RATES), {}),
        (tadist.from_table(RATES), {"discount": 0.3}),
    ],
)
def test_a_simulated_path_gives_its_eta_back(model, options):
    solved = tadist.solve(model, **options)
    result, notices = learned(solved.simulate(50_000), **options)
    low, high = result["eta_interval"]
    assert low < solved.eta < high < low + max(1, 0.1 * abs(solved.eta))
    assert (result["criterion"], notices) == (solved.to_dict()["criterion"], "")
