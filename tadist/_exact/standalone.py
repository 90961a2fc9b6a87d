"""The exact method in this process, outside a run, for commands that only look."""

from tadist._core.job import Job
from tadist._exact.method import ExactMethod
from tadist._exchange.group import Team
from tadist._exchange.pool import InlinePool
from tadist._graph.partition import make_partition


def loaded_method(job: Job, workers: int = 1) -> ExactMethod:
    """With its evaluator chosen, and nothing evaluated yet."""
    ExactMethod.load_kernels(job.announce_compilation)
    partition = make_partition(job.model, job.options, job.partitioner, workers, job.notify)
    team = Team(InlinePool(partition.workers), partition.workers)
    method = ExactMethod(job, partition, team)
    team.broadcast("exact.start")
    method.load(team.everyone)
    return method
