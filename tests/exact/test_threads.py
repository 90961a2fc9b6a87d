import numpy as np
import pytest

from tadist._threads import when_ready


def random_tasks(seed, count=60):
    random = np.random.default_rng(seed)
    return {task: np.flatnonzero(random.random(task) < 0.1).tolist() for task in range(count)}


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("count", [0, 1, 60])
def test_each_task_runs_once_and_after_those_it_waits_for(threads, count):
    waits_for, finished = random_tasks(threads, count), []

    def work(task, thread):
        assert set(waits_for[task]) <= set(finished) and 0 <= thread < threads
        finished.append(task)

    when_ready(work, waits_for, threads)
    assert sorted(finished) == list(waits_for)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("failing", [0, 30, 59])
def test_an_error_in_any_thread_reaches_the_caller(threads, failing):
    with pytest.raises(ZeroDivisionError):
        when_ready(lambda task, thread: 1 / (task - failing), random_tasks(0), threads)
