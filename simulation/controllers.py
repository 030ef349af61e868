"""The built-in controllers, to use or to subclass, and what they are written with.

Each class has the keys of its `controller.name` for parameters: `DMADMM(rho=0.002)`, for one.
"""

from loadside.agents.controllers.base import Setup, Traits
from loadside.agents.controllers.industry import Curve, Droop, NoControl, Relay
from loadside.agents.controllers.literature import DGP, DMADMM, OLC, PJADMM, Dual
from loadside.agents.controllers.observer.controller import Observer
from loadside.agents.controllers.supply_curve import SupplyCurve

__all__ = [
    "DGP",
    "DMADMM",
    "OLC",
    "PJADMM",
    "Curve",
    "Droop",
    "Dual",
    "NoControl",
    "Observer",
    "Relay",
    "Setup",
    "SupplyCurve",
    "Traits",
]
