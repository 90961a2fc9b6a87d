"""A repair shop in SimPy, which decides before each job whether to pay for a rush.

    tadist run examples/sample_paths/repair_shop.py:RepairShop --method sample-path

Jobs arrive at random, one an hour on average, and each costs 1 for every hour that it is in the
shop. A step runs the simulation from the start of one job to the start of the next. The state is
the number of jobs at that moment, which has no upper limit.

The queue can be solved exactly. The best policy rushes from 3 jobs on, and costs 3.141 an hour.
"""

import simpy

HOURS = {"rush": 0.5, "normal": 0.9}  # the mean of a repair, whose time has a gamma distribution
SHAPE = 2


class RepairShop:
    restartable = False  # a SimPy process cannot be put into a given state

    def __init__(self, fee=4.0):
        self.fee = fee

    def initial_state(self, random):
        self.env, self.random = simpy.Environment(), random
        self.waiting = simpy.Store(self.env)
        self.jobs, self.job_hours, self.counted_until = 0, 0.0, 0.0
        self.env.process(self.arrivals())
        self.env.run(until=self.waiting.get())
        return self.jobs

    def actions(self, jobs):
        return list(HOURS)

    def step(self, jobs, action, random):
        began, self.job_hours = self.env.now, 0.0
        self.env.run(until=self.env.process(self.repair(action)))
        return self.jobs, self.job_hours + self.fee * (action == "rush"), self.env.now - began

    def arrivals(self):
        while True:
            yield self.env.timeout(self.random.exponential(1.0))
            self.count(+1)
            self.waiting.put("job")

    def repair(self, action):
        yield self.env.timeout(self.random.gamma(SHAPE, HOURS[action] / SHAPE))
        self.count(-1)
        yield self.waiting.get()  # the next decision is due when there is a job to start

    def count(self, change):
        self.job_hours += self.jobs * (self.env.now - self.counted_until)
        self.jobs, self.counted_until = self.jobs + change, self.env.now
