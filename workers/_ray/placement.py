"""On which node an actor should run, and whether it reserves a CPU there."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import Any

SPREAD = {"num_cpus": 1, "scheduling_strategy": "SPREAD"}


def on_node(node: str) -> dict[str, Any]:
    """Options for a task or actor that must run on `node`, even if no CPU is free there."""
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    return {"num_cpus": 0, "scheduling_strategy": NodeAffinitySchedulingStrategy(node, soft=False)}


def preferring(node: str) -> dict[str, Any]:
    """Options for an actor that reserves a CPU: on `node` if one is free there, else anywhere."""
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    strategy = NodeAffinitySchedulingStrategy(node, soft=True, _spill_on_unavailable=True)
    return {"num_cpus": 1, "scheduling_strategy": strategy}


def cpus_by_node(avoided: Collection[str]) -> dict[str, float]:
    """Of the live nodes that have any."""
    import ray

    return {
        node["NodeID"]: node["Resources"]["CPU"]
        for node in ray.nodes()
        if node["Alive"] and node["Resources"].get("CPU") and node["NodeID"] not in avoided
    }


def roomiest_node(cpus: Mapping[str, float], occupied: Iterable[str | None]) -> str | None:
    """The node with the fewest workers for its CPUs. `occupied` has each worker's node."""
    load = Counter(occupied)
    return min(cpus, key=lambda node: (load[node] + 1) / cpus[node], default=None)
