"""Learn the paper's Example 3 from simulated paths, with each estimator."""

import tadist

model = tadist.example("walk")
for estimator, budget in ("pooled", 20_000), ("paper", 6_500_000):
    result = tadist.solve(
        model, method="sample-path", estimator=estimator, transitions=budget, partitions=13
    )
    low, high = result.details["eta_interval"]
    print(f"{estimator}: {result.transitions:,} transitions, eta from {low:.2f} to {high:.2f}")
    print(f"  policy {result.policy.tolist()}")
    print(f"  its exact eta {result.details['exact_eta']:.8f}")
