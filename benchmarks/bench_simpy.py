"""The SimPy engine against a bare SimPy loop and against the same model in Mesa."""

import tracemalloc

import mesa
import numpy as np
import simpy
from numpy_baseline import plant
from timing import best_times, paper

LOADS, TICKS = 1000, 1001


def bare_simpy():
    def process(env):
        while True:
            yield env.timeout(1)

    env = simpy.Environment()
    for _ in range(LOADS):
        env.process(process(env))
    env.run(TICKS)


class MesaLoad(mesa.Agent):
    def __init__(self, model, q, max_mw):
        super().__init__(model)
        self.q, self.max_mw, self.belief = q, max_mw, np.zeros(5)
        self.dual = self.relief_mw = 0.0

    def measure(self):
        self.belief[4] = self.measured_hz = self.model.deviation_hz + self.random.gauss(0, 0.01)
        self.belief = self.model.filter.dot(self.belief)
        self.estimate_mw, self.sent_dual = self.belief.item(4), self.dual

    def update(self):
        estimate = dual = 0.0
        for load in self.neighbourhood:
            estimate += load.estimate_mw
            dual += load.sent_dual
        rho, count = self.model.rho, len(self.neighbourhood)
        self.dual = (dual + rho * estimate) / count
        best = (rho * (self.relief_mw - estimate / count) - self.dual) / (self.q + rho)
        self.relief_mw = min(max(best, 0.0), self.max_mw)
        self.disutility = self.q * self.relief_mw**2 / 2


class MesaGrid(mesa.Model):
    def __init__(self):
        super().__init__()
        self.a, self.b = plant()
        estimate = np.append(-self.a[0], 1) / self.b[0]
        belief = np.column_stack([self.a, np.zeros(4)]) + np.outer(self.b, estimate)
        self.filter, self.rho = np.vstack([belief, estimate]), 0.25 / LOADS
        self.state, self.deviation_hz, self.tick = np.zeros(4), 0.0, 0
        uniform = self.random.uniform
        loads = [MesaLoad(self, 1 / uniform(1, 3), uniform(0, 120 / LOADS)) for _ in range(LOADS)]
        for i, load in enumerate(loads):
            load.neighbourhood = loads[max(i - 1, 0) : i + 2]
        names = ["measured_hz", "estimate_mw", "dual", "relief_mw", "disutility"]
        self.collector = mesa.DataCollector({"deviation_hz": "deviation_hz"}, {n: n for n in names})

    def step(self):
        self.agents.do("measure")
        self.agents.do("update")
        self.collector.collect(self)
        self.relief_mw = sum(load.relief_mw for load in self.agents)
        shortfall = 10 * (self.tick >= 200) + 20 * (self.tick >= 500)
        residual = self.relief_mw - shortfall + self.random.gauss(0, 0.4)
        self.state = self.a @ self.state + self.b * residual
        self.deviation_hz, self.tick = self.state.item(0), self.tick + 1


def in_mesa():
    model = MesaGrid()
    for _ in range(TICKS):
        model.step()
    assert abs(model.relief_mw - 30) < 3, "the loads did not cover the shortfall"
    return model.collector.get_agent_vars_dataframe()


if __name__ == "__main__":
    ours = paper(LOADS, "simpy", {"record.loads": "all"})
    seconds = best_times(3, bare=bare_simpy, loadside=ours, mesa=in_mesa)
    for name, spent in seconds.items():
        print(f"{name:<9}{spent / LOADS / TICKS * 1e6:6.2f} µs per load and tick")
    print(f"against bare SimPy: {seconds['loadside'] / seconds['bare']:.2f} × (at most 5)")
    print(f"against Mesa:       {seconds['loadside'] / seconds['mesa']:.2f} × (at most 1)")

    clocks = {"phase_s": 0.1, "period_spread": 0.1, "jitter_s": 0.02}
    seconds = best_times(3, shared=paper(100, "simpy"), own=paper(100, "simpy", {"clock": clocks}))
    print(f"own clocks {seconds['own'] / 100 / TICKS * 1e6:.2f} µs per load and tick, at 100 loads")
    print(f"against one clock:  {seconds['own'] / seconds['shared']:.2f} ×")

    tracemalloc.start()
    loads = ours().loads
    peak, raw = tracemalloc.get_traced_memory()[1], loads.size * 8
    print(f"peak memory of the run: {peak / raw:.2f} × the traces' {raw / 1e6:.0f} MB (at most 2)")
