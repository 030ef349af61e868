"""The parameters of every load, as columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from loadside.agents.devices.equipment import Equipment
from loadside.agents.disutility import Disutility, PiecewiseQuadratic, Shape, UsersDisutility
from loadside.basics.arrays import Flags, Floats
from loadside.basics.inspection import refresh_jitted


@dataclass(frozen=True, eq=False)
class Sessions:
    """Each load is there from its `arrive_tick`, and gone at its `leave_tick`, which may be ∞."""

    arrive_tick: Floats
    leave_tick: Floats

    @classmethod
    def of_times(cls, arrive_s: Floats, leave_s: Floats, step_s: float) -> Self:
        """Take each time at the first tick that is not before it. NaN is no arrival or leaving."""

        def tick(time_s: Floats, never: float) -> Floats:
            ticks = np.maximum(np.ceil(time_s / step_s - 1e-6), 0)
            return np.where(np.isnan(time_s), never, ticks)

        return cls(arrive_tick=tick(arrive_s, 0), leave_tick=tick(leave_s, np.inf))

    def there(self, tick: int) -> Flags:
        """Return which loads are within their session at a tick."""
        return (self.arrive_tick <= tick) & (tick < self.leave_tick)

    def change_ticks(self) -> list[int]:
        """Return the ticks after the first at which some load arrives or leaves."""
        ticks = np.union1d(self.arrive_tick, self.leave_tick)
        return [int(tick) for tick in ticks[(ticks > 0) & np.isfinite(ticks)].tolist()]


@dataclass(frozen=True, eq=False)
class Fleet:
    """A row per load. `shape` is a built-in disutility, or the user's function.

    `min_mw` and `max_mw` bound a load's command. For a thermostat, which can give relief only while
    it runs, they are what it can give on average; `equipment` has its power.
    """

    min_mw: Floats
    max_mw: Floats
    q: Floats
    q_down: Floats
    shape: Shape | Callable[..., float]
    names: Sequence[str] | None = None
    buses: Sequence[str] | None = None  # as its table gives them, with "" for an empty cell
    equipment: Equipment | None = None  # None if no class and no column describes a device
    sessions: Sessions | None = None  # None if every load is there throughout
    called: Sequence[str | int] | None = None  # in a subset, what the whole fleet calls each load

    def __len__(self) -> int:
        return len(self.q)

    def name(self, index: int) -> str | int:
        """Return what a load is called in traces and messages."""
        names = self.called or self.names
        return names[index] if names else int(index)

    def find(self, names: Sequence[str | int]) -> NDArray[np.intp]:
        """Return the rows of the loads so called."""
        rows = []
        for name in map(str, names):
            row = int(name) if name.isdecimal() and not self.names else self._rows.get(name, -1)
            if not 0 <= row < len(self):
                first, last = self.name(0), self.name(len(self) - 1)
                raise ValueError(
                    f"the fleet has no load {name!r}: its loads run from {first!r} to {last!r}"
                )
            rows.append(row)
        return np.array(rows, dtype=np.intp)

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.names or ())}

    @cached_property
    def columns(self) -> PiecewiseQuadratic[Floats] | None:
        """The built-in disutility of all loads at once."""
        if not isinstance(self.shape, Shape):
            return None
        return PiecewiseQuadratic(self.min_mw, self.max_mw, self.q, self.q_down, *self.shape)

    @cached_property
    def costs(self) -> list[Disutility]:
        """Each load's own disutility."""
        refresh_jitted([self.shape])
        return [self._cost(row) for row in range(len(self))]

    def _cost(self, row: int) -> Disutility:
        min_mw, max_mw, q = self.min_mw.item(row), self.max_mw.item(row), self.q.item(row)
        if isinstance(self.shape, Shape):
            return PiecewiseQuadratic(min_mw, max_mw, q, self.q_down.item(row), *self.shape)
        load = SimpleNamespace(name=self.name(row), min_mw=min_mw, max_mw=max_mw, q=q)
        cost = UsersDisutility(self.shape, load)
        cost.check_convex()
        return cost

    def subset(self, rows: NDArray[np.intp] | NDArray[np.bool_]) -> "Fleet":
        """Return the ranges and costs of some loads."""
        called = None
        if self.columns is None:  # a user's disutility is told each load's name
            called = [self.name(row) for row in np.arange(len(self))[rows]]
        return Fleet(
            min_mw=self.min_mw[rows],
            max_mw=self.max_mw[rows],
            q=self.q[rows],
            q_down=self.q_down[rows],
            shape=self.shape,
            called=called,
        )

    def part(self, rows: NDArray[np.intp]) -> "Fleet":
        """Return some loads with their devices too, as their controller is told of them."""
        return replace(self.subset(rows), equipment=self.equipment and self.equipment.part(rows))

    def disutility(self, relief_mw: Floats) -> Floats:
        """Return each load's f(x); the last axis runs over loads."""
        if self.columns:
            return np.asarray(self.columns.disutility(relief_mw))
        # Payback can take a load outside the range on which the user's function is known.
        rows = np.clip(relief_mw, self.min_mw, self.max_mw).reshape(-1, len(self)).tolist()
        values = [[f.disutility(x) for f, x in zip(self.costs, row, strict=True)] for row in rows]
        return np.reshape(values, relief_mw.shape)

    def marginal(self, relief_mw: Floats) -> Floats:
        """Return each load's f'(x)."""
        if self.columns:
            return np.asarray(self.columns.marginal(relief_mw))
        return np.array(
            [f.marginal(x) for f, x in zip(self.costs, relief_mw.tolist(), strict=True)]
        )

    @cached_property
    def curvature(self) -> Floats:
        """Each load's least f'', where it answers a price most; infinite if it cannot move."""
        if isinstance(self.shape, Shape):
            down = np.where(self.min_mw < 0, self.q_down, np.inf)
            return self.shape.inner * np.minimum(np.where(self.max_mw > 0, self.q, np.inf), down)
        span = self.max_mw - self.min_mw
        slopes = [self.marginal(self.min_mw + span * k / 8) for k in range(9)]
        least = np.maximum(np.diff(slopes, axis=0).min(axis=0), 0)
        return np.asarray(
            np.divide(8 * least, span, out=np.full(len(self), np.inf), where=span > 0)
        )
