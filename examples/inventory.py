"""How much should a shop order each week?

    tadist run examples/inventory.py:build,capacity=50 --output orders.csv
    python examples/inventory.py

An order arrives at once. The week's demand is Poisson, and what cannot be served is lost.
"""

from scipy.stats import poisson

import tadist


def build(capacity=20, mean_demand=4.0, order_cost=12.0, holding_cost=0.5, lost_sale_cost=9.0):
    most = int(poisson.isf(1e-12, mean_demand))
    demand_probability = poisson.pmf(range(most + 1), mean_demand)

    def orders(stock):
        return range(capacity - stock + 1)

    def week(stock, order):
        for demand, probability in enumerate(demand_probability):
            left = max(stock + order - demand, 0)
            lost = max(demand - stock - order, 0)
            yield left, probability, holding_cost * left + lost_sale_cost * lost

    def ordering(stock, order):
        return order_cost if order else 0

    return tadist.from_functions(0, orders, week, cost=ordering, coordinates=["stock"])


if __name__ == "__main__":
    model = build()
    result = tadist.solve(model)
    print(f"Average cost per week: {result.eta:.2f}")
    for stock, order in zip(model.states.to_pylist(), result.policy, strict=True):
        if order:
            print(f"With {stock} in stock, order {order}.")
