"""How many actors a cluster has room for, and on which node each should run."""

import time
from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any

from tadist._errors import RunError

# Ray takes a moment to hand back the CPUs of a run that has just ended.
_RELEASE_SECONDS = 10
_POLL_SECONDS = 0.2

SPREAD = {"num_cpus": 1, "scheduling_strategy": "SPREAD"}


def room_for(workers: int | None) -> int:
    """`workers`, or one for each free CPU. Ray would let actors beyond that wait for ever."""
    import ray

    needed = workers or 1
    total = int(ray.cluster_resources().get("CPU", 0))
    deadline = time.monotonic() + _RELEASE_SECONDS
    while (free := int(ray.available_resources().get("CPU", 0))) < needed:
        if total < needed or time.monotonic() > deadline:
            raise RunError(
                f"the Ray cluster is too small: each of {needed} workers needs a CPU, and {free} "
                f"of its {total} are free. Use fewer workers (each can hold several blocks), "
                "or add nodes"
            )
        time.sleep(_POLL_SECONDS)
    return workers or free


def on_node(node: str) -> dict[str, Any]:
    """Options for a task or actor that must run on `node`, even if no CPU is free there."""
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    return {"num_cpus": 0, "scheduling_strategy": NodeAffinitySchedulingStrategy(node, soft=False)}


def roomiest_node(occupied: Iterable[str | None], avoided: Collection[str]) -> str | None:
    """The live node with the fewest workers for its CPUs. `occupied` has each worker's node."""
    import ray

    load = Counter(occupied)
    cpus = {
        node["NodeID"]: node["Resources"]["CPU"]
        for node in ray.nodes()
        if node["Alive"] and node["Resources"].get("CPU") and node["NodeID"] not in avoided
    }
    return min(cpus, key=lambda node: (load[node] + 1) / cpus[node], default=None)
