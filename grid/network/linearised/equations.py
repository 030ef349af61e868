"""A case's differential-algebraic equations, as ANDES evaluates them."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from loadside.basics.arrays import Flags, Floats, Indices
from loadside.grid.network.andes_loading import System, quietly

Sparse = Any  # one of SciPy's sparse arrays
Part = Any  # one of ANDES's models, or a variable, service or switch in one
Outages = frozenset[tuple[str, Any]]  # the group or model of each tripped device, and its idx

# A state with no time constant is algebraic. This leak keeps unused filters solvable.
_LEAK = 1e-5
_SHORTEST_LAG_S = 1e-4  # given to such a state if it has limits, so that they can hold it
_NUDGE = 1e-7


def is_a(part: Part, *kinds: str) -> bool:
    """Say whether a part is of one of ANDES's classes, which cannot be imported here."""
    return not _class_names(part.__class__).isdisjoint(kinds)


@cache
def _class_names(kind: type) -> frozenset[str]:
    return frozenset(base.__name__ for base in kind.__mro__)


class _Term(NamedTuple):
    equation: Part  # named by its variable
    variable: Part
    slopes: Floats  # for each device


class Equations:
    """T ż = F(z), where z is ANDES's states followed by its algebraic variables.

    They own their system. Each evaluation overwrites its variables and switches from z alone, so
    runs can share it, provided that they evaluate inside `without`.
    """

    def __init__(self, system: System) -> None:
        self.system, dae = system, system.dae
        self.models = {name: m for name, m in system.exist.pflow_tds.items() if m.n}
        self.rest: Floats = dae.xy.copy()
        self.time_constants: Floats = np.concatenate([dae.Tf, np.zeros(dae.m)])
        for limit in self.parts("AntiWindup"):
            held = self.address(limit.u)
            self.time_constants[held[self.time_constants[held] == 0]] = _SHORTEST_LAG_S
        self._leak = _LEAK * (self.time_constants[: dae.n] == 0)
        self.names: list[str] = dae.xy_name
        self._with_services = {name: m for name, m in self.models.items() if m.services_var}
        self._switches = [s for s in self.parts("Limiter", "LessThan") if _can_move(s)]
        self._outages: Outages = frozenset()
        self._lock = threading.RLock()

    def parts(self, *kinds: str) -> list[Part]:
        """Return the models' switches and changing services that are of some of ANDES's classes."""
        return [
            part
            for model in self.models.values()
            for part in (*model.discrete.values(), *model.services_var.values())
            if is_a(part, *kinds) and getattr(part, "enable", True)
        ]

    def address(self, variable: Part) -> Indices:
        """Return where in z a variable is, for each device of its model."""
        first = self.system.dae.n if variable.v_code == "y" else 0
        return np.asarray(variable.a + first, dtype=np.intp)

    def picks(self, addresses: Indices) -> Sparse:
        """Return the rows that take some variables out of z."""
        return sparse.eye_array(len(self.rest), format="csr")[addresses]

    @contextmanager
    def without(self, outages: Outages) -> Iterator[None]:
        """Take the system for one thread, with just these devices tripped."""
        with self._lock, np.errstate(all="ignore"):
            if outages != self._outages:
                with quietly():
                    for device in outages ^ self._outages:
                        self.system.set_status(*device, int(device not in outages))
                self._outages = outages
            yield

    def in_service(self) -> Flags:
        """Return whether each variable belongs to a device that is in service."""
        live = np.ones(len(self.rest), dtype=bool)
        for model in self.models.values():
            for variable in (*model.states.values(), *model.algebs.values()):
                if len(variable.a) == len(model.ue.v):  # ANDES's own additions have no status
                    live[self.address(variable)] = model.ue.v != 0
        return live

    def residual(self, z: Floats) -> Floats:
        """Return F(z), with each switch where z puts it. No state is held at its limits."""
        system, dae = self.system, self.system.dae
        dae.x[:], dae.y[:] = z[: dae.n], z[dae.n :]
        system.vars_to_models()
        dae.clear_fg()
        self._set_switches()
        system.s_update_var(self._with_services)
        self._set_switches(among=self._with_services)  # a service may be a switch's bound
        system.f_update(self.models)
        system.g_update(self.models)
        system._e_to_dae(("f", "g"))  # the public fg_to_dae would also move pegged states
        system.g_islands()
        return np.concatenate([dae.f - self._leak * (z - self.rest)[: dae.n], dae.g])

    def jacobian(self) -> Sparse:
        """Return ∂F/∂z where the residual was last taken, with the switches as they are now."""
        self.system.j_update(self.models)
        dae = self.system.dae
        fx, fy, gx, gy = (
            sparse.csc_array((np.ravel(m.V), (np.ravel(m.I), np.ravel(m.J))), shape=m.size)
            for m in (dae.fx, dae.fy, dae.gx, dae.gy)
        )
        leak = sparse.diags_array(self._leak)
        return sparse.block_array([[fx - leak, fy], [gx, gy]], format="csr")

    def jacobian_through_services(self) -> Sparse:
        """Return the terms that ANDES leaves out, since it takes changing services for constants.

        Without them, an exciter that measures a compensated voltage would have no feedback.
        """
        terms = sparse.csr_array((len(self.rest),) * 2)
        for model in self._with_services.values():
            changed = _difference(model, _with_services_nudged)
            terms += self._gathered(changed, len(self.rest), self.address)
            model.s_update_var()
        return terms

    def slopes(self, model: Part, equation: Part) -> Sparse:
        """Return the slopes with z of what each device of a model adds to one equation."""
        changed = [term for term in _difference(model, _nudged) if term.equation is equation]
        return self._gathered(changed, model.n, lambda _: np.arange(model.n))

    def _gathered(self, terms: list[_Term], height: int, rows: Callable[[Part], Indices]) -> Sparse:
        matrix = sparse.csr_array((height, len(self.rest)))
        for equation, variable, slopes in terms:
            entries = slopes, (rows(equation), self.address(variable))
            matrix += sparse.csr_array(entries, shape=matrix.shape)
        return matrix

    def _set_switches(self, among: dict[str, Part] | None = None) -> None:
        for switch in self._switches:
            if among is None or switch.owner.class_name in among:
                switch.check_var()


def _can_move(switch: Part) -> bool:
    inputs = (getattr(switch, name, None) for name in ("u", "lower", "upper", "bound"))
    return switch.has_check_var and any(is_a(part, "BaseVar", "VarService") for part in inputs)


def _difference(model: Part, nudged: Callable[[Part, Part], list[Floats]]) -> list[_Term]:
    """Return the slopes of a model's own terms, by nudging each of its variables in turn."""
    if not model.n:
        return []
    variables = [*model.cache.states_and_ext.values(), *model.cache.algebs_and_ext.values()]
    before = _evaluate(model)
    return [
        _Term(equation, variable, (new - old) / _NUDGE)
        for variable in variables
        for equation, old, new in zip(variables, before, nudged(model, variable), strict=True)
        if (new != old).any()
    ]


def _evaluate(model: Part) -> list[Floats]:
    """Return what a model's devices add to the equation of each of its variables."""
    calls, cache = model.calls, model.cache
    f = calls.f(*model.f_args) if callable(calls.f) else [0] * len(cache.states_and_ext)
    g = calls.g(*model.g_args) if callable(calls.g) else [0] * len(cache.algebs_and_ext)
    return [np.zeros(model.n) + term for term in (*f, *g)]


def _nudged(model: Part, variable: Part) -> list[Floats]:
    with _raised(variable):
        return _evaluate(model)


def _with_services_nudged(model: Part, variable: Part) -> list[Floats]:
    """Evaluate a model whose services alone have seen a variable rise."""
    with _raised(variable):
        model.s_update_var()
    return _evaluate(model)


@contextmanager
def _raised(variable: Part) -> Iterator[None]:
    values = variable.v.copy()
    variable.v[:] = values + _NUDGE
    yield
    variable.v[:] = values
