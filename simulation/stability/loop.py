"""The whole loop as one matrix, for small changes that the fleet makes together.

A controller's slopes come from nudging its own `update`, so no rule is written twice, and a
user's controller is served as well.
"""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from loadside.agents.controllers.base import Controller
from loadside.agents.controllers.industry import NoControl
from loadside.agents.devices.actuator import DeviceClass, actuators, move
from loadside.agents.disutility import PiecewiseQuadratic
from loadside.assembly.plan import Plan
from loadside.basics.arrays import Floats
from loadside.basics.draws import generator
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.comms.averaging import Mean
from loadside.grid.linear import linear_model

_BINS = 3
_MOST_STATES = 500
_SENSED = ("deviation_hz", "estimate_mw", "relief_mw")


class NotLinear(Exception):
    """Why a loop cannot be judged by its linearisation."""


@dataclass(frozen=True)
class _Group:
    """Loads of one class and of similar curvature, which move as one."""

    count: int
    curvature: float
    max_mw: float
    min_mw: float
    device: DeviceClass


class Loop:
    """A plan's plant, estimator, devices and delays, ready to be closed by a controller."""

    def __init__(self, plan: Plan) -> None:
        self.plan, step_s, links = plan, plan.timing.step_s, plan.comms.links
        self.period_s = period_s = plan.timing.period_s
        self.a, self.b = linear_model(plan.grid.settings, agc=True).discretise(period_s)
        self.filter = plan.sensing.filters[round(period_s / step_s * INSTANTS_PER_TICK)]
        self.sensor_ticks = round(plan.sensing.sensor.delay_s / period_s)
        self.groups = _groups(plan)
        # Agreeing loads only notice links through the stale share of their mean.
        self.link_ticks = round(float(np.mean(links.ages)) * step_s / period_s)
        heard = links.count / len(plan.loads.fleet) * (1 - links.settings.loss)
        stale = heard / (heard + 1) / links.settings.every
        self.stale = stale if self.link_ticks and not plan.control.controller.same_age else 0.0
        self.first_event_s = min(plan.timing.disturbed_s[1:], default=0.0)

    def is_stable(self, controller: Controller) -> bool:
        """Say whether every mode dies away, but for the duals' freedom to differ."""
        with np.errstate(all="ignore"):
            matrix = self._matrix(controller)
        if not np.isfinite(matrix).all():
            raise NotLinear("its slopes are not finite")
        modes = np.linalg.eigvals(matrix)
        return bool((abs(modes[abs(modes - 1) > 1e-4]) < 1 + 1e-7).all())

    def _matrix(self, controller: Controller) -> Floats:
        """Play one tick on every unit state at once: each signal is a row of coefficients."""
        kept, fields = ("command_mw", "dual", *controller.state), controller.sends
        memory = self.link_ticks * bool(self.stale)
        dead = [round(group.device.dead_time_s / self.period_s) for group in self.groups]
        sizes = [len(self.b), len(self.filter) - 1, self.sensor_ticks, 1]
        for ticks in dead:
            sizes += [len(kept), memory * len(fields), ticks, 2]
        if sum(sizes) > _MOST_STATES:
            raise NotLinear("its delays are too long to analyse")
        plant, belief, readings, last_mw, *rest = np.split(
            np.eye(sum(sizes)), np.cumsum(sizes)[:-1]
        )

        readings = np.vstack([plant[0], readings])
        filtered = self.filter @ np.vstack([belief, readings[-1]])
        total_mw, following, responds = np.zeros(sum(sizes)), [], False
        for k, group in enumerate(self.groups):
            state, sent, commands, (level_mw, relief_mw) = rest[4 * k : 4 * k + 4]
            own = dict(
                zip((*_SENSED, *kept), (readings[-1], filtered[-1], relief_mw, *state), strict=True)
            )
            sent = np.vstack([*(own[name] for name in fields), sent])
            now, oldest = sent[: len(fields)], sent[len(sent) - len(fields) :]
            slopes = self._slopes(controller, group, kept)
            responds |= bool(slopes[0].any())
            state = slopes @ np.vstack([*own.values(), now + self.stale * (oldest - now)])
            commands = np.vstack([state[0], commands])
            device = self._device(group) @ np.vstack([level_mw, commands[-1]])
            total_mw += group.count * device[1]
            following += [state, sent[: memory * len(fields)], commands[:-1], device]
        if self.groups and not (responds or isinstance(controller, NoControl)):
            raise NotLinear("the controller switches, or does not answer small changes")
        # Loads out of phase act, on average, up to half a period later.
        given_mw = total_mw + (last_mw[0] - total_mw) * self.plan.timing.stagger / 2
        plant = self.a @ plant + np.outer(self.b, given_mw)
        return np.vstack([plant, filtered[:-1], readings[:-1], total_mw, *following])

    def _device(self, group: _Group) -> Floats:
        """Return the slopes of a device's level and relief against its level and command."""
        lagging, one = DeviceClass(lag_s=group.device.lag_s), np.ones(1)
        devices = actuators(
            [lagging], np.zeros(1, np.intp), (one, one), self.period_s, generator(0, "")
        )
        slopes = []
        for level_mw, command_mw in ((1.0, 0.0), (0.0, 1.0)):
            device = SimpleNamespace(
                **{k: v.item() for k, v in {**devices.constants, **devices.state}.items()}
                | {"level_mw": level_mw}
            )
            relief_mw = move(device, command_mw)
            slopes.append((device.level_mw, relief_mw))
        return np.array(slopes).T

    def _slopes(self, controller: Controller, group: _Group, kept: tuple[str, ...]) -> Floats:
        """Return the slopes of what a load keeps against what it senses, keeps and hears."""
        plan, names = self.plan, (*_SENSED, *kept)
        free = PiecewiseQuadratic(-np.inf, np.inf, group.curvature, group.curvature, 1, 1, 0)
        fixed = {
            **{"min_mw": group.min_mw, "max_mw": group.max_mw, "q": group.curvature, "index": 0},
            **{"prox": free.prox, "marginal": lambda x: group.curvature * x, "random": lambda: 0.5},
            **{"time_s": self.first_event_s, "interval_s": self.period_s},
            "updates": round(self.first_event_s / self.period_s),
        }
        sent = [names.index(name) for name in controller.sends]

        def update(values: Floats) -> Floats:
            load: Any = SimpleNamespace(**fixed, **dict(zip(names, values.tolist(), strict=False)))
            load.measured_hz = plan.grid.settings.nominal_hz + load.deviation_hz
            heard = zip(controller.sends, values[len(names) :].tolist(), strict=True)
            mean = Mean()
            vars(mean).update(heard)
            try:
                load.command_mw = controller.update(load, mean)
                return np.array([getattr(load, name) for name in kept], dtype=float)
            except Exception as error:
                raise NotLinear(f"the controller raised {error!r} when probed") from error

        # One answer to a small shortfall takes the load off its bounds and clamps.
        range_mw, size_mw = (
            plan.loads.optimum.max_mw - plan.loads.optimum.min_mw,
            group.max_mw - group.min_mw,
        )
        point = np.array(
            [0, -0.01 * range_mw * (1 if group.max_mw else -1), 0, 0, 0, *controller.state.values()]
        )
        point[len(_SENSED) :] = update(np.append(point, point[sent]))
        scales = np.array(
            [
                0.1,
                range_mw,
                size_mw,
                size_mw,
                size_mw * group.curvature,
                *(abs(point[5:]) + 1e-3 * size_mw),
            ]
        )
        point[1], nudges = 0.0, np.diag(1e-6 * np.append(scales, scales[sent]))
        point = np.append(point, point[sent])

        def steepness(deviation_hz: float) -> float:  # looks past a dead band
            point[0] = deviation_hz
            return float(abs(update(point + nudges[0])[0] - update(point)[0]))

        point[0] = max(-np.geomspace(0.00123, 3, 24), key=steepness)
        ahead = np.array([update(point + nudge) - update(point) for nudge in nudges])
        behind = np.array([update(point) - update(point - nudge) for nudge in nudges])
        if abs(ahead - behind)[:, 0].max() > 0.2 * abs(ahead)[:, 0].max():
            raise NotLinear("the controller is not smooth")
        return np.asarray((ahead + behind).T / 2 / np.diag(nudges))


def _groups(plan: Plan) -> list[_Group]:
    fleet = plan.loads.fleet
    if not len(movable := np.flatnonzero(np.isfinite(fleet.curvature))):
        return []
    curvature = np.maximum(fleet.curvature[movable], 1e-12)
    edges = np.quantile(curvature[:: len(movable) // 1000 + 1], np.arange(1, _BINS) / _BINS)
    labels = sum((curvature > edge for edge in edges), np.zeros(len(movable), np.intp))
    if fleet.class_of is not None:
        labels += _BINS * (fleet.class_of[movable] + 1)
    counts = np.bincount(labels)
    slope, high, low = (
        np.bincount(labels, column) / np.maximum(counts, 1)
        for column in (1 / curvature, fleet.max_mw[movable], fleet.min_mw[movable])
    )
    classes = [DeviceClass(), *fleet.classes]
    return [
        _Group(int(counts[k]), 1 / slope[k], high[k], low[k], classes[k // _BINS])
        for k in np.flatnonzero(counts).tolist()
    ]
