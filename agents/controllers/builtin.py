"""The built-in controllers, by name."""

from loadside.agents.controllers.base import Controller
from loadside.agents.controllers.industry import Curve, Droop, NoControl, Relay
from loadside.agents.controllers.literature import DGP, DMADMM, OLC, PJADMM, Dual
from loadside.agents.controllers.observer.controller import Observer
from loadside.agents.controllers.supply_curve import SupplyCurve
from loadside.basics.settings import ancestors_since

CONTROLLERS: dict[str, type[Controller]] = {
    kind.model_fields["name"].default: kind
    for kind in (
        DMADMM,
        PJADMM,
        Dual,
        SupplyCurve,
        Observer,
        Droop,
        Relay,
        OLC,
        DGP,
        Curve,
        NoControl,
    )
}
_NAMES = {kind: name for name, kind in CONTROLLERS.items()}
_CODE = {"update", "should_send", "prepare", "start", "state", "untraced", "sends"}


def scenario_name(kind: type) -> str | None:
    """Return the name by which a scenario asks for a class, unless it needs `module:Class`."""
    return _NAMES.get(kind)


def cached_as(kind: type[Controller]) -> type[Controller] | None:
    """Return the class whose compiled code on disk can run this one, if there is one.

    Any other is compiled afresh, since it may depend on files that nothing watches.
    """
    return next((each for each in ancestors_since(kind, _CODE) if each in _NAMES), None)
