"""ANDES in the loop and the swing network, against ANDES alone on four of its own cases."""

import sys
import time
from functools import partial

import andes
from threadpoolctl import threadpool_limits

from loadside import Scenario, simulate
from loadside.grid.network.case import open_case

# Each case's files, and a step in demand at 1 s: its bus and its MW.
CASES = {
    "kundur": ("kundur/kundur.raw", "kundur/kundur_full.dyr", 8, 100),
    "ieee14": ("ieee14/ieee14.raw", "ieee14/ieee14.dyr", 3, 10),
    "npcc": ("npcc/npcc.raw", "npcc/npcc_full.dyr", 78, 500),
    "wecc": ("wecc/wecc.raw", "wecc/wecc_full.dyr", 118, 1000),
}
DURATION_S = 20
CONSTANT_POWER = ["PQ.pq2z=0", "PQ.p2p=1", "PQ.q2q=1", "PQ.p2z=0", "PQ.q2z=0"]


def timed(function):
    """Return what a function returns, and its processor time."""
    start = time.process_time()
    return function(), time.process_time() - start


def alone(name, relief_mw=None):
    """Read a case and run it unbroken in ANDES, and return the dip of its centre of inertia.

    `relief_mw` has a value for each 0.1 s, which is spread by demand.
    """
    raw, dyr, bus, mw = CASES[name]
    options = {"default_config": True, "no_output": True, "config_option": CONSTANT_POWER}
    system = andes.load(andes.get_case(raw), addfile=andes.get_case(dyr), setup=False, **options)
    system.Toggle.u.v[:] = [0] * system.Toggle.n
    for rate in (system.IEEEG1.UO, system.IEEEG1.UC):  # a DYR has them on the machine's base
        rate.property["power"] = True
    load = {"model": "PQ", "dev": system.PQ.idx.v[system.PQ.bus.v.index(bus)], "src": "Ppf"}
    system.add("Alter", load | {"t": 1, "attr": "v", "method": "+", "amount": mw / 100})
    system.setup()
    system.PFlow.run()
    system.TDS.config.update(tf=DURATION_S, no_tqdm=1)
    system.TDS.init()
    if relief_mw is not None:
        shares, given_mw = system.PQ.p0.v.clip(0) / system.PQ.p0.v.clip(0).sum(), [0.0]

        def relieve(time_s, _):
            given_mw.append(relief_mw[int(time_s * 10 - 1e-6)])
            system.PQ.Ppf.v[:] -= (given_mw[-1] - given_mw[-2]) / 100 * shares

        system.TDS.callpert = relieve
    assert system.TDS.run()
    machines = system.SynGen.get_all_idxes()
    inertia = system.SynGen.get("M", machines)
    speeds = system.dae.ts.x[:, system.SynGen.get("omega", machines, "a").astype(int)]
    return 60 * (1 - (speeds @ inertia / inertia.sum()).min())


def ours(name, solver, controller, *, afresh=True):
    """Simulate a case whole: reading it, the yardstick and the summary included."""
    raw, dyr, bus, mw = CASES[name]
    if afresh:
        open_case.cache_clear()
    scenario = Scenario(
        duration_s=DURATION_S,
        grid={"case": f"andes:{raw}", "dynamics": f"andes:{dyr}", "solver": solver},
        events=[{"kind": "generation", "at_s": 1, "change_mw": -mw, "bus": bus}],
        fleet={"capacity_mw": 2 * mw},
        controller=controller,
    )
    return simulate(scenario, threads=1, progress=False)


def dip_hz(result):
    return 60 - result.summary.nadir_hz


def measure(name):
    whole_hz, alone_s = timed(partial(alone, name))
    stepped, stepped_s = timed(partial(ours, name, "andes", "none"))
    controlled, controlled_s = timed(partial(ours, name, "andes", "dm-admm"))
    _, relieved_s = timed(partial(alone, name, controlled.system.relief_mw.to_numpy()))
    swing = ours(name, "swing", "none", afresh=False)
    print(
        f"{name}: ANDES alone dips {whole_hz * 1e3:.2f} mHz. In the loop that is "
        f"{dip_hz(stepped) / whole_hz - 1:+.3%} (within 0.5%), and on the swing network "
        f"{dip_hz(swing) / whole_hz - 1:+.1%} (within 10%).\n"
        f"  Time against ANDES alone: {stepped_s / alone_s:.2f} × with no control, and "
        f"{controlled_s / (alone_s + relieved_s):.2f} × with DM-ADMM and its yardstick "
        "(at most 1.3)."
    )
    exact_s, swing_s = (
        timed(partial(ours, name, solver, "dm-admm", afresh=False))[1]
        for solver in ("andes", "swing")
    )
    ticks = DURATION_S * 10
    print(
        "  A tick with DM-ADMM, once the case is read: "
        f"{exact_s / ticks * 1e3:.1f} ms under ANDES, "
        f"{swing_s / ticks * 1e3:.2f} ms on the swing network: {exact_s / swing_s:.0f} × faster"
        + " (at least 30)"
        * (name == "npcc")
    )


if __name__ == "__main__":
    andes.config_logger(stream_level=50, file=False)
    for controller in ("none", "dm-admm"):  # compiling and ANDES's code generation are paid once
        ours("kundur", "swing", controller)
    threadpool_limits(1)  # BLAS's other threads would count their waiting as processor time
    for name in sys.argv[1:] or CASES:
        measure(name)
