"""The central optimum: the least disutility at which a fleet can give each total relief."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from loadside.agents.disutility import Shape
from loadside.agents.fleet import Fleet
from loadside.basics.arrays import Floats

_SAMPLED_PRICES = 129
_EXACT_LEVELS = 16


class _Corners(NamedTuple):
    """The corners of a supply curve, with the fleet's totals at each."""

    price: Floats
    relief_mw: Floats
    disutility: Floats


class _PriceSpan(NamedTuple):
    """The prices between which each load's relief grows, and its MW per unit of price."""

    start: Floats
    end: Floats
    slope: Floats


class Optimum:
    """A fleet's supply curve, total relief against price, and the cost under it.

    For the built-in disutilities the curve is piecewise linear, and exact. For a user's own it
    is sampled, and a few levels of relief get a root search each.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self.min_mw, self.max_mw = float(fleet.min_mw.sum()), float(fleet.max_mw.sum())

    @cached_property
    def _curve(self) -> _Corners:
        fleet = self.fleet
        if isinstance(fleet.shape, Shape):
            up = _half_curve(fleet, fleet.shape, 1)
            if not self.min_mw:
                return up
            down = _half_curve(fleet, fleet.shape, -1)
            back = slice(None, 0, -1)  # the lower half from its far end, without the shared zero
            return _Corners(
                price=np.append(-down.price[back], up.price),
                relief_mw=np.append(-down.relief_mw[back], up.relief_mw),
                disutility=np.append(down.disutility[back], up.disutility),
            )
        ends = np.concatenate([fleet.marginal(fleet.min_mw), fleet.marginal(fleet.max_mw)])
        price = np.linspace(ends.min() - 1e-9, ends.max() + 1e-9, _SAMPLED_PRICES)
        price = np.union1d(price, np.quantile(ends, np.linspace(0, 1, _SAMPLED_PRICES)))
        reliefs = np.array([self.answers(p) for p in price.tolist()])
        return _Corners(
            price=price,
            relief_mw=reliefs.sum(axis=1),
            disutility=fleet.disutility(reliefs).sum(axis=1),
        )

    def price(self, relief_mw: ArrayLike) -> Floats:
        """Return the price, minus the dual, at which the fleet gives each total."""
        return np.asarray(
            np.interp(np.asarray(relief_mw), self._curve.relief_mw, self._curve.price)
        )

    def supply(self, price: ArrayLike) -> Floats:
        """Return the total relief at each price."""
        return np.asarray(np.interp(np.asarray(price), self._curve.price, self._curve.relief_mw))

    def disutility(self, relief_mw: Floats) -> Floats:
        """Return the least disutility of each total, or of the nearest that the fleet can give."""
        totals = np.clip(relief_mw, self.min_mw, self.max_mw)
        if self.fleet.columns is None:
            levels, level_of = np.unique(totals, return_inverse=True)
            if len(levels) <= _EXACT_LEVELS:
                costs = [self.fleet.disutility(self.allocation(level)).sum() for level in levels]
                return np.array(costs)[level_of]
        curve = self._curve
        corner = np.maximum(np.searchsorted(curve.relief_mw, totals, side="right") - 1, 0)
        beyond_mw = totals - curve.relief_mw[corner]
        return curve.disutility[corner] + beyond_mw * (curve.price[corner] + self.price(totals)) / 2

    def allocation(self, total_mw: float) -> Floats:
        """Return each load's part in the cheapest way to give a total."""
        fleet = self.fleet
        if not self.min_mw < total_mw < self.max_mw:
            return (fleet.min_mw if total_mw <= self.min_mw else fleet.max_mw).copy()
        if isinstance(fleet.shape, Shape):
            return self.answers(float(self.price(total_mw)))
        low = float(fleet.marginal(fleet.min_mw).min()) - 1e-9
        high = float(fleet.marginal(fleet.max_mw).max()) + 1e-9
        under, over = fleet.min_mw, fleet.max_mw
        for _ in range(36):
            answers = self.answers(middle := (low + high) / 2)
            if answers.sum() < total_mw:
                low, under = middle, answers
            else:
                high, over = middle, answers
        # Loads with a straight stretch of cost jump at this price, and share what is left.
        return np.asarray(under + (over - under) * (total_mw - under.sum()) / (over - under).sum())

    def answers(self, price: float) -> Floats:
        """Return each load's relief at a price."""
        fleet = self.fleet
        if not isinstance(fleet.shape, Shape):
            return np.array([cost.prox(-price) for cost in fleet.costs])
        side, relief_mw = 1 if price > 0 else -1, np.zeros(len(fleet))
        for start, end, slope in _price_spans(fleet, fleet.shape, side):
            relief_mw += side * slope * (np.clip(abs(price), start, end) - start)
        return relief_mw


def _price_spans(fleet: Fleet, shape: Shape, side: int) -> Iterator[_PriceSpan]:
    """Yield the spans on one side of zero: within the knee, and beyond it."""
    q, reach = (fleet.q, fleet.max_mw) if side > 0 else (fleet.q_down, -fleet.min_mw)
    knee = np.minimum(shape.knee_share * fleet.max_mw, reach)
    for factor, low, high in ((shape.inner, 0.0, knee), (shape.outer, knee, reach)):
        if np.any(high > low):
            curvature = factor * q
            yield _PriceSpan(
                start=curvature * low, end=curvature * high, slope=(high > low) / curvature
            )


def _half_curve(fleet: Fleet, shape: Shape, side: int) -> _Corners:
    """Return the corners of the curve on one side of zero, as magnitudes."""
    if not (fleet.max_mw if side > 0 else fleet.min_mw).any():
        return _Corners(price=np.zeros(1), relief_mw=np.zeros(1), disutility=np.zeros(1))
    prices, bends = [np.zeros(1)], [np.zeros(1)]
    for start, end, slope in _price_spans(fleet, shape, side):
        later = start > 0
        bends[0] += slope[~later].sum()
        prices += [start[later], end]
        bends += [slope[later], -slope]
    price = np.concatenate(prices)
    order = np.append(0, np.argsort(price[1:]) + 1)
    price, slope = price[order], np.maximum(np.cumsum(np.concatenate(bends)[order]), 0)
    gained = slope[:-1] * np.diff(price)
    paid = gained * (price[:-1] + price[1:]) / 2
    return _Corners(
        price=price,
        relief_mw=np.append(0, np.cumsum(gained)),
        disutility=np.append(0, np.cumsum(paid)),
    )
