"""Why a loop that is stable for small changes might oscillate all the same.

It may reach a perturbed model that swings, or it may move in jumps, and hunt round a point at
which it cannot rest. A run need not do either, so each is a doubt for trial runs to settle.
"""

from collections.abc import Iterator

import numpy as np

from loadside.agents.controllers.base import traits_of
from loadside.comms.links import STEADY_KEYS
from loadside.stability.linear_system import CannotTell, Eigenmode, Modes
from loadside.stability.operating_points import CHANGING_GRAPH, Loop, Subfleet
from loadside.stability.perturbations import PERTURBATIONS, Exposure, Imbalance

_MODELLED_LINK_KEYS = (*STEADY_KEYS, "loss", "burst_loss", "jitter_s")
_PATIENCE_S, _PATIENCE_TICKS = 10, 8  # a swing that takes longer to halve fades too slowly


def caveats(loop: Loop, imbalance: Imbalance) -> Iterator[str]:
    """Yield the reasons not to promise that a stable loop comes to rest."""
    if loop.links.count and (unknown := loop.links.settings.changed(ignoring=_MODELLED_LINK_KEYS)):
        yield f"the analysis has no model of comms.{unknown[0]}"
    # Averaging fresh values can only bring integrators together, on any sequence of graphs.
    integrate = (traits_of(c.controller).integrates for c in loop.controls if c.controller.sends)
    if loop.links.count and loop.rewires_often and (loop.links.oldest or not all(integrate)):
        yield CHANGING_GRAPH
    try:
        for point in loop.points:
            exposure = Exposure(loop, point, imbalance)
            if imbalance.worst_mw and any(each.rule.answers for each in point.subfleets):
                yield from _jumps(exposure)
            yield from _swings(exposure)
    except CannotTell as error:
        yield str(error)


def _swings(exposure: Exposure) -> Iterator[str]:
    for state, reached, models, must_fade in PERTURBATIONS:
        for modes in models(exposure) if reached(exposure) else ():
            if not (mode := _lasting(modes, must_fade=must_fade)):
                continue
            if mode.growth_per_s > 0:
                yield f"the loop would swing {state}"
            else:
                yield (
                    f"the loop is barely stable{state and ' '}{state}: a swing with a period of "
                    f"{1 / mode.hz:.3g} s takes {mode.doubling_s:.3g} s to halve"
                )


def _lasting(modes: Modes, *, must_fade: bool) -> Eigenmode | None:
    """Return a mode that a run would show as an oscillation, if there is one."""
    patience_s = max(_PATIENCE_S, _PATIENCE_TICKS * modes.tick_s)
    slow = [mode for mode in modes.swings() if mode.doubling_s > max(patience_s, 1 / mode.hz)]
    return next(iter([*modes.growing, *slow] if must_fade else modes.growing), None)


def _jumps(exposure: Exposure) -> Iterator[str]:
    yield from _devices(exposure)
    yield from _rounding(exposure)
    for subfleet in exposure.point.subfleets:
        if subfleet.mixing.weights.any():
            yield from _disagreement(exposure, subfleet)


def _devices(exposure: Exposure) -> Iterator[str]:
    if (equipment := exposure.loop.loads.fleet.equipment) is None:
        return
    traits = equipment.traits
    if traits.cycles.any():
        yield "thermostats switch on and off, and can fall into step"

    # An empty battery is merely at a bound, but these refill by themselves.
    store_s = traits.store_s[traits.refills]
    if not (store_s >= exposure.loop.timing.duration_s).all():  # one of unknown size is NaN
        yield "stores can run out and refill in turn"
    if np.isfinite(store_s).any() and (exposure.imbalance.turns or exposure.loop.grid.settings.agc):
        yield "a store starts to refill whenever its load lets go, which calls for relief again"

    if (traits.min_on_s + traits.min_off_s).any():
        yield "loads that must stay on or off for a time can swing in turn"
    jump_mw = (traits.on_off * np.maximum(equipment.max_mw, -equipment.min_mw)).max()
    if jump_mw > exposure.negligible_mw:
        yield f"loads switch on and off, so the fleet may hunt in steps of up to {jump_mw:.2g} MW"


def _rounding(exposure: Exposure) -> Iterator[str]:
    """Without noise, all loads step from one rounded value to the next together.

    Integral action brings frequency and the estimate to rest within the step round zero, if
    nothing moves them on. Any other value may have to rest on the edge between two steps.
    """
    loop, subfleets = exposure.loop, exposure.point.subfleets
    grid = loop.grid.settings
    dead_bands = any(unit.deadband_hz for unit in grid.governed_units().values())
    still = exposure.imbalance.settles and not exposure.imbalance.turns
    moved_on = grid.agc or dead_bands or loop.timing.stagger or not still
    rests = {
        "meters": exposure.integrates and not moved_on,
        "estimate_mw": exposure.integrates,
    }
    trades = any(traits_of(subfleet.controller).marginal_gain for subfleet in subfleets)
    for name, jump_mw in exposure.rounding_mw().items():
        if trades or not rests.get(name):
            cause = "the meters round" if name == "meters" else "messages are rounded"
            yield f"{cause}, so the fleet may hunt in steps of {jump_mw:.2g} MW"


def _disagreement(exposure: Exposure, subfleet: Subfleet) -> Iterator[str]:
    """Loads that never come to agree are jolted by each message that comes, or fails to."""
    links, fleet = exposure.loop.links, exposure.loop.loads.fleet
    marginal_gain = traits_of(subfleet.controller).marginal_gain
    lies = exposure.loop.script.lied_about
    if lies and len(subfleet.stand_ins) > 1:
        yield "a load that lies can keep the others' gains from coming to rest"
    # Marginal costs differ for good wherever a load is at a bound.
    if (marginal_gain or lies) and (links.settings.every > 1 or not links.settings.steady):
        yield "neighbours may never agree, and then each message jolts them"
    if marginal_gain:
        jump = np.full(len(fleet), np.inf)  # for all that we know of a user's function
        if cost := fleet.columns:
            jump = (cost.outer - cost.inner) * cost.knee_share * (fleet.q * fleet.max_mw)
        gain = getattr(subfleet.controller, marginal_gain)
        if np.max(gain * jump * np.maximum(links.graph.degrees, 1)) > exposure.negligible_mw:
            yield "a load chatters where its marginal cost jumps, as at a knee"
