"""A case's limiters, dead bands and gates, found by their kind whatever model they are in."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from loadside.basics.arrays import Flags, Floats, Indices
from loadside.grid.network.linearised.equations import Equations, Part, Sparse, is_a

_ON_A_BOUND = 1e-6  # a governor that starts on its limit must be free to leave it


class Bounds(NamedTuple):
    """The lowest and highest value of each of some signals."""

    low: Floats
    high: Floats

    def clip(self, values: Floats) -> Floats:
        """Return the nearest values that are within them."""
        clipped: Floats = np.minimum(np.maximum(values, self.low), self.high)
        return clipped


class Limiters:
    """The switches at which an equation changes slope, as an input q = `inputs` z passes a bound.

    The Jacobian is taken with each on its usual side: where it rests, or beyond a dead band. What
    it then adds to F is a fixed column times its `excess`.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self._parts = [part for part in equations.parts("Limiter", "LessThan") if _is_kink(part)]
        nothing = sparse.csr_array((0, len(equations.rest)))
        self.inputs = sparse.vstack([nothing, *map(self._input, self._parts)], format="csr")

        equations.residual(equations.rest)
        q, (low, high) = self.inputs @ equations.rest, self.bounds()
        is_dead_band = _joined([np.full(p.owner.n, is_a(p, "DeadBand")) for p in self._parts]) > 0
        self._below: Flags = q < low - _ON_A_BOUND
        passes = ~self._below & (q <= high + _ON_A_BOUND) & (high > low)
        self.usually_inside: Flags = passes & ~is_dead_band

    def bounds(self) -> Bounds:
        """Return the bounds where the equations were last evaluated. Some move with voltage."""
        return all_of([_bounds(part) for part in self._parts])

    def excess(self, q: Floats, bounds: Bounds) -> Floats:
        """Return how far each one's output is from what the Jacobian makes it, up to a constant."""
        excess: Floats = bounds.clip(q) - self.usually_inside * q
        return excess

    def linearise(self) -> tuple[Sparse, Sparse]:
        """Return the Jacobian with each on its usual side, and the column that each adds to F."""
        equations, sizes = self._equations, [part.owner.n for part in self._parts]
        spans = [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]
        for part, span in zip(self._parts, spans, strict=True):
            _set_side(part, self.usually_inside[span], self._below[span])
        usual, through_services = equations.jacobian(), equations.jacobian_through_services()

        columns = [sparse.csr_array((len(equations.rest), 0))]
        for part, span in zip(self._parts, spans, strict=True):
            inside, below = self.usually_inside[span], self._below[span]
            _set_side(part, ~inside, below)
            change = (usual - equations.jacobian())[:, equations.address(part.u)]
            _set_side(part, inside, below)
            columns.append(change @ sparse.diags_array(np.where(inside, 1.0, -1.0)))
        return usual + through_services, sparse.hstack(columns, format="csr")

    def _input(self, part: Part) -> Sparse:
        """Return the rows that give q. A gate's q is the difference of what it compares."""
        equations = self._equations
        rows = equations.picks(equations.address(part.u))
        if is_a(part, "LessThan") and is_a(part.bound, "BaseVar"):
            return rows - equations.picks(equations.address(part.bound))
        return rows


class StateLimits:
    """Anti-windup limits and rate limits, which hold a state itself and are not part of F."""

    def __init__(self, equations: Equations) -> None:
        self._parts = equations.parts("AntiWindup", "RateLimiter")
        addresses = _joined([equations.address(part.u) for part in self._parts])
        self.addresses: Indices = addresses.astype(np.intp)

        push, (low, high) = equations.residual(equations.rest)[self.addresses], self.bounds()
        values = equations.rest[self.addresses]
        against_low = (values < low + _ON_A_BOUND) & (push < -_ON_A_BOUND)
        against_high = (values > high - _ON_A_BOUND) & (push > _ON_A_BOUND)
        self.pegged: Indices = self.addresses[against_low | against_high]
        """The states that press against a limit at rest, so that small changes leave them there."""

    def bounds(self) -> Bounds:
        """Return the bounds on each state, where the equations were last evaluated."""
        return all_of([_bounds(part) for part in self._parts])

    def rate_bounds(self) -> Bounds:
        """Return those on T ż."""
        return all_of([_rate_bounds(part) for part in self._parts])


class Latches:
    """Switches with a memory, such as an inverter's ride-through logic. They cannot be followed."""

    def __init__(self, equations: Equations) -> None:
        parts = equations.parts("EventFlag", "ExtendedEvent", "VarHold")
        self._triggers = [(p.owner, p.hold if is_a(p, "VarHold") else p.u) for p in parts]

    def acted(self) -> str:
        """Name a device in which one had acted where the equations were last evaluated, if any."""
        for model, trigger in self._triggers:
            if (active := trigger.v * model.ue.v).any():
                return f"{model.class_name} {model.idx.v[active.argmax()]}"
        return ""


def _is_kink(part: Part) -> bool:
    if is_a(part, "AntiWindup") or not is_a(part.u, "BaseVar"):
        return False
    # Saturation sets in smoothly, so it is a curve like any other.
    return not (is_a(part, "LessThan") and getattr(part.bound, "name", "") == "SAT_A")


def _bounds(part: Part) -> Bounds:
    low, high = np.full(part.owner.n, -np.inf), np.full(part.owner.n, np.inf)
    if is_a(part, "LessThan"):
        high[:] = 0 if is_a(part.bound, "BaseVar") else part.bound.v
    elif is_a(part, "Limiter"):
        if not part.no_lower:
            low[:] = part.sign_lower.v * part.lower.v
        if not part.no_upper:
            high[:] = part.sign_upper.v * part.upper.v
    return Bounds(low, high)


def _rate_bounds(part: Part) -> Bounds:
    low, high = np.full(part.owner.n, -np.inf), np.full(part.owner.n, np.inf)
    if is_a(part, "RateLimiter"):
        if not part.rate_no_lower:
            np.copyto(low, part.rate_lower.v, where=_applies(part.rate_lower_cond))
        if not part.rate_no_upper:
            np.copyto(high, part.rate_upper.v, where=_applies(part.rate_upper_cond))
    return Bounds(low, high)


def _applies(condition: Part | None) -> Flags:
    return np.asarray(True if condition is None else condition.v != 0)


def _set_side(part: Part, inside: Flags, below: Flags) -> None:
    """Set a switch's flags. Where it is not `inside`, it is above unless it rests `below`."""
    if is_a(part, "LessThan"):
        part.z1[:], part.z0[:] = inside, ~inside
        return
    part.zi[:], below = inside, below | part.no_upper
    if not part.no_lower:
        part.zl[:] = ~inside & below
    if not part.no_upper:
        part.zu[:] = ~inside & ~below


def all_of(bounds: list[Bounds]) -> Bounds:
    """Return some bounds, end to end."""
    return Bounds(_joined([one.low for one in bounds]), _joined([one.high for one in bounds]))


def _joined(arrays: list[Part]) -> Floats:
    return np.concatenate([np.zeros(0), *arrays])
