"""Record the factory under one fixed policy, then learn a better one from the files alone.

The log never tries the other action, so only the ratios can speak for it.

python examples/sample_paths/recorded_log.py FOLDER
tadist learn FOLDER/log.csv --ratios FOLDER/ratios.csv
"""

import csv
import sys
import tempfile
from pathlib import Path

import numpy as np
from factory import Factory

import tadist


def write(path, header, rows):
    with open(path, "w", newline="") as file:
        csv.writer(file).writerows([header, *rows])


factory, random = Factory(), np.random.default_rng(0)
state, log = factory.states[0], []
for _ in range(50_000):
    action = factory.actions(state)[0]  # always "forward"
    next_state, cost = factory.step(state, action, random)
    log.append((state, action, cost))
    state = next_state

with tempfile.TemporaryDirectory() as scratch:
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else scratch)
    folder.mkdir(parents=True, exist_ok=True)
    write(folder / "log.csv", ("state", "action", "cost"), log)
    ratios = [(*transition, ratio) for transition, ratio in factory.ratios().items()]
    write(folder / "ratios.csv", ("state", "action", "next_state", "ratio"), ratios)
    result = tadist.learn(folder / "log.csv", folder / "ratios.csv")

for row in result.table().to_pylist():
    if row["action"] != "work":
        print(row["state"], row["action"])
print(f"eta {result.details['logged_eta']:.4f} as logged, {result.eta:.4f} with this policy")
print("better by {:.4f} to {:.4f}".format(*result.details["improvement_interval"]))
