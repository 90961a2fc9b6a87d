"""Reproduce the four tables of Cao, Ren, Bhatnagar, Fu and Marcus (Automatica 38, 2002).

Tables 1 and 2 are exact. Tables 3 and 4 come from simulation, here as in the paper, so their
digits depend on the seed; the exact cost of each policy stands beside its estimate. The paper's
Table 3 uses the standard estimator of Cao (1999); Algorithm 3 on a single block stands in for it.
"""

import numpy as np

import tadist


def each_policy(model, **options):
    """The policies that a run goes through, each with its entry in the run's history.

    A run repeats exactly, so stopping it after a round shows that round's policy.
    """
    options |= {"partitioner": "contiguous", "schedule": "sequential"}
    result = tadist.solve(model, **options)
    steps = [
        (entry, tadist.solve(model, max_rounds=entry.round, **options).policy)
        for entry in result.history
    ]
    return steps, result


def evaluate(model, policy):
    return tadist.solve(model, initial_policy=policy, max_rounds=0, stationary=True)


def table_1():
    print("Table 1. Admission control: accept (1) or drop (0) a data packet, by video packets held")
    print(f"{'step':4}  {'policy':30}  data loss  video loss  eta")
    model = tadist.example("admission")
    for step, (entry, policy) in enumerate(each_policy(model, partitions=1)[0]):
        result = evaluate(model, policy)
        data, video = (result.table()[name].to_numpy() for name in ("data", "video"))
        actions = "".join(map(str, policy[(data == 30) & (video < 30)]))
        data_loss = result.stationary[(data == 30) & (policy == 0)].sum()
        video_loss = result.stationary[video == 30].sum()
        print(f"{step:4}  {actions}  {data_loss:9.4f}  {video_loss:10.4f}  {entry.eta:.4f}")


def table_2():
    print("\nTable 2. Manufacturing: the action as a part finishes, by parts at machine 1")
    print("step  policy  eta")
    steps, result = each_policy(tadist.example("manufacturing"), partitions=1)
    finishing = result.table()["operation"].to_numpy() == 3
    for step, (entry, policy) in enumerate(steps):
        print(f"{step:4}  {''.join(map(str, policy[finishing])):6}  {entry.eta:.4f}")


def walk_table(title, partitions, transitions):
    print(f"\n{title} (- pushes down, + up)")
    print(f"step  block  {'policy':26}  estimate  exact")
    model = tadist.example("walk")
    steps, result = each_policy(
        model,
        partitions=partitions,
        method="sample-path",
        estimator="paper",
        transitions=transitions,
    )
    for step, (entry, policy) in enumerate(steps):
        block = "" if entry.block is None else entry.block + 1
        actions = "".join(np.array(["-", "0", "+"])[policy + 1])
        exact = evaluate(model, policy).eta
        print(f"{step:4}  {block:5}  {actions}  {entry.eta:8.2f}  {exact:.2f}")
    print(f"Ended after {result.transitions:,} of {transitions:,} transitions.")


if __name__ == "__main__":
    table_1()
    table_2()
    walk_table("Table 3. The walk from a sample path, all states as one block", 1, 80_000_000)
    walk_table("Table 4. The walk from a sample path, in 13 blocks", 13, 6_500_000)
