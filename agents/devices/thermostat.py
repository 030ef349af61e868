"""A thermostat that cools or heats: its settings, and where in its cycle it starts."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import Field

from loadside.agents.devices.base import DeviceClass, Fault, Parameters
from loadside.agents.devices.compressor import move_thermostat
from loadside.agents.devices.cycle import Cycle
from loadside.agents.devices.interface import Devices
from loadside.basics.arrays import Floats

_CYCLE = ("time_constant_s", "off_c", "on_c", "low_c", "high_c")


class Thermostat(DeviceClass):
    """It draws `max_mw` while it runs, and keeps within a band. The defaults are a fridge's."""

    model: Literal["thermostat"] = "thermostat"
    time_constant_s: float = Field(7200, gt=0, le=1e9, description="Its thermal time constant.")
    off_c: float = Field(20, description="The temperature that it tends to while it rests.")
    on_c: float = Field(-44, description="The same while it runs: above `off_c` for a heater.")
    low_c: float = Field(2, description="The bottom of its band.")
    high_c: float = Field(7, description="The top of its band.")
    spread: float = Field(
        0,
        ge=0,
        lt=1,
        description="Each device's time constant, and the distances of `on_c` and `off_c` from "
        "the band, are drawn within ± this share of the class's.",
    )
    min_on_s: float = Field(0, ge=0, description="Least time that it runs, once started.")
    min_off_s: float = Field(0, ge=0, description="Least time that it rests, once stopped.")

    @staticmethod
    def faults(given: Parameters) -> Iterator[Fault]:
        yield Fault(("low_c", "high_c"), given.low_c >= given.high_c, "low_c must be below high_c")
        coldest_c, hottest_c = np.sort([given.on_c, given.off_c], axis=0)
        yield Fault(
            ("on_c", "off_c", "low_c", "high_c"),
            (coldest_c >= given.low_c) | (hottest_c <= given.high_c),
            "it could never cross its band: one of on_c and off_c must be below low_c, and the "
            "other above high_c",
        )
        cycle = Cycle(given)
        for key, spell_s in (("min_on_s", cycle.run_s), ("min_off_s", cycle.rest_s)):
            if (wrong := getattr(given, key) >= spell_s).any():
                yield Fault(
                    (key, *_CYCLE),
                    wrong,
                    f"it would leave its band, which it crosses in {spell_s[wrong][0]:.4g} s: "
                    f"make {key} shorter than that",
                )

    @staticmethod
    def misfits(given: Parameters, step_s: float) -> Iterator[Fault]:
        cycle = Cycle(given)
        shortest_s = np.minimum(cycle.run_s, cycle.rest_s)
        if (wrong := shortest_s <= step_s).any():
            yield Fault(
                _CYCLE,
                wrong,
                f"it crosses its band in {shortest_s[wrong][0]:.3g} s, within one tick: shorten "
                "step_s, or check that time_constant_s is in seconds",
            )
        yield Fault(
            ("min_mw",),
            given.min_mw < -given.max_mw * (1 + 1e-9),
            "a thermostat can take no more than its own power: keep min_mw within −max_mw, or "
            "down_capacity_mw within capacity_mw",
        )

    @staticmethod
    def varied(given: Parameters, rng: np.random.Generator) -> dict[str, Floats]:
        if not given.spread.any():
            return {}
        cycle = Cycle(given)
        time, on, off = given.spread * rng.uniform(-1, 1, (3, len(given.spread)))
        return {
            "time_constant_s": given.time_constant_s * (1 + time),
            "on_c": given.on_c + on * (given.on_c - cycle.stop_c),
            "off_c": given.off_c + off * (given.off_c - cycle.start_c),
        }

    @staticmethod
    def available_mw(given: Parameters) -> tuple[Floats, Floats]:
        cycle = Cycle(given)
        return (
            given.min_mw * cycle.spare_rest_s / cycle.period_s,
            given.max_mw * cycle.spare_run_s / cycle.period_s,
        )

    @staticmethod
    def devices(given: Parameters, step_s: float, rng: np.random.Generator) -> Devices:
        count, cycle = len(given.max_mw), Cycle(given)
        phase_s = (rng.permutation(count) + rng.random(count)) / max(count, 1) * cycle.period_s
        running = phase_s < cycle.run_s
        since_s = np.where(running, phase_s, phase_s - cycle.run_s)
        ends_at = (np.where(running, cycle.run_s, cycle.period_s) - phase_s) / step_s
        target_c = np.where(running, given.on_c, given.off_c)
        first_c = cycle.after(np.where(running, cycle.start_c, cycle.stop_c), since_s, target_c)
        ticks_per_mw = cycle.period_s / step_s / np.where(given.max_mw, given.max_mw, np.inf)
        constants = {
            "full_mw": given.max_mw,
            "time_constant_ticks": given.time_constant_s / step_s,
            "closes": -np.expm1(-step_s / given.time_constant_s),
            "on_c": given.on_c,
            "off_c": given.off_c,
            "start_c": cycle.start_c,
            "stop_c": cycle.stop_c,
            "stored_per_c": 1 / (cycle.stop_c - cycle.start_c),
            "run_ticks": cycle.run_s / step_s,
            "rest_ticks": cycle.rest_s / step_s,
            "min_on_ticks": given.min_on_s / step_s,
            "min_off_ticks": given.min_off_s / step_s,
        }
        state = {
            "temperature_c": first_c,
            "stored": (first_c - cycle.start_c) / (cycle.stop_c - cycle.start_c),
            "running": running.astype(float),
            "target_c": target_c,
            # By how much a command would shorten the present spell, be that a run or a rest.
            "cut_ticks_per_mw": np.where(running, ticks_per_mw, -ticks_per_mw),
            "ends_at": ends_at,  # when it will reach the edge of its band
            "locked_until": (np.where(running, given.min_on_s, given.min_off_s) - since_s) / step_s,
            "alone_running": running.astype(float),  # the same device, left alone
            "alone_ends_at": ends_at,
            # `cut_until` is when the spell that a command cut short would have ended.
            **{name: np.zeros(count) for name in ("now", "cut_until", "slack_ticks", "spent")},
            # What `_look_ahead` keeps.
            "steady_mw": np.zeros(count),
            "quiet_until": ends_at,
            "sway": np.ones(count),
            "heeds_ticks": ends_at,
        }
        return Devices(move_thermostat, constants, state, traced=("temperature_c", "stored"))
