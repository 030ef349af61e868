"""A network whose parts are checked and numbered."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from loadside.basics.arrays import Flags, Floats, Indices
from loadside.grid.network.parts import Bus, Line, Machine, Name, OperationSettings
from loadside.grid.schema import GridSettings
from loadside.grid.units import Unit

# The network is solved with dense matrices.
MAX_BUSES = 3000
MAX_MACHINES = 400
_MOST_LISTED = 12


def spelt(name: Name) -> str:
    """Return a name as text. A table whose column has empty cells may write 7 as 7.0."""
    return re.sub(r"^(\d+)[.,]0$", r"\1", str(name))


class Names:
    """Names in order. 7 and "7" are one name, and `labels` are numbers if all of them can be."""

    def __init__(self, kind: str, names: Sequence[Name]) -> None:
        self.kind = kind
        texts = [spelt(name) for name in names]
        numbered = all(re.fullmatch(r"0|[1-9][0-9]{0,17}", text) for text in texts)
        self.labels: list[Name] = [int(text) if numbered else text for text in texts]
        self._indices: dict[str, int] = {}
        for index, text in enumerate(texts):
            if self._indices.setdefault(text, index) != index:
                raise ValueError(f"{kind} {text} is listed twice: give each {kind} its own name")

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, index: int) -> Name:
        return self.labels[index]

    def __contains__(self, name: Name) -> bool:
        return spelt(name) in self._indices

    def find(self, name: Name) -> int:
        """Return a name's index, or say which names there are."""
        if name not in self:
            raise ValueError(f"the network has no {self.kind} {name}: choose from {self.listing()}")
        return self._indices[spelt(name)]

    def find_all(self, names: Sequence[Name]) -> Indices:
        """Return the indices of some names."""
        return np.array([self.find(name) for name in names], dtype=np.intp)

    def listing(self, indices: Sequence[int] | None = None) -> str:
        """List some of the names, or all, for a message."""
        indices = range(len(self)) if indices is None else indices
        shown = ", ".join(str(self[index]) for index in indices[:_MOST_LISTED]) or "none"
        more = len(indices) - _MOST_LISTED
        return f"{shown} and {more:,} more" if more > 0 else shown


class Network:
    """Buses, lines and machines as columns. Elsewhere a bus is known by its index here.

    `flow_mw` gives each line's flow at the start, where an AC power flow has found it.
    """

    def __init__(
        self,
        buses: Sequence[Bus],
        lines: Sequence[Line],
        machines: Sequence[Machine],
        *,
        nominal_hz: float,
        base_mva: float,
        flow_mw: Floats | None = None,
    ) -> None:
        _check_size("buses", len(buses), MAX_BUSES)
        _check_size("machines", len(machines), MAX_MACHINES)
        self.nominal_hz, self.flow_mw = nominal_hz, flow_mw

        self.buses = Names("bus", [bus.name for bus in buses])
        self.areas = Names("area", list(dict.fromkeys(spelt(bus.area) for bus in buses)))
        self.area = self.areas.find_all([bus.area for bus in buses])
        self.demand_mw = np.array([bus.demand_mw for bus in buses], dtype=float)

        by_ends = [f"{spelt(line.from_bus)}-{spelt(line.to_bus)}" for line in lines]
        self.lines = Names("line", _named([line.name for line in lines], by_ends))
        self.from_bus = self._buses_of(self.lines, [line.from_bus for line in lines])
        self.to_bus = self._buses_of(self.lines, [line.to_bus for line in lines])
        self.line_mw_per_rad = np.array([base_mva / line.reactance_pu for line in lines])

        by_bus = [f"G{spelt(machine.bus)}" for machine in machines]
        self.machines = Names("machine", _named([machine.name for machine in machines], by_bus))
        self.machine_bus = self._buses_of(self.machines, [machine.bus for machine in machines])
        self.rating_mva = np.array([machine.rating_mva for machine in machines], dtype=float)
        self.dispatch_mw = np.array([machine.dispatch_mw for machine in machines], dtype=float)
        self.stored_mws = self.rating_mva * [machine.inertia_s for machine in machines]
        self.has_rotor: Flags = self.stored_mws > 0  # the others feed their buses through inverters
        reactance_pu = [machine.reactance_pu for machine in machines]
        self.machine_mw_per_rad = self.has_rotor * self.rating_mva / reactance_pu
        self.damping_mw_per_hz = self.rating_mva * [m.damping_pu for m in machines] / nominal_hz

        self.governed = [k for k, machine in enumerate(machines) if machine.governor]
        self.units = [_unit(machines[k], str(self.machines[k])) for k in self.governed]

    @property
    def is_tie(self) -> Flags:
        """Whether each line joins two areas."""
        ties: Flags = self.area[self.from_bus] != self.area[self.to_bus]
        return ties

    def shares(self, bus: Name | None = None) -> Floats:
        """Return how power is divided among the buses: all at one, or else by demand."""
        if bus is None:
            return by_demand(self.demand_mw)
        shares = np.zeros(len(self.buses))
        shares[self.buses.find(bus)] = 1
        return shares

    def at_buses(self, machines_mw: Floats) -> Floats:
        """Return the sum at each bus of something that each machine has."""
        return np.bincount(self.machine_bus, machines_mw, len(self.buses)).astype(float)

    def find_machine(self, unit: Name | None, bus: Name | None = None) -> int:
        """Return the machine that has a name, or is alone at a bus."""
        if bus is None:
            return self._machine_called(unit)
        there = np.flatnonzero(self.machine_bus == self.buses.find(bus)).tolist()
        if not there:
            others = self.buses.listing(np.unique(self.machine_bus).tolist())
            raise ValueError(f"bus {bus} has no machine: those with one are {others}")
        if unit is None and len(there) == 1:
            return int(there[0])
        if unit is None or self._machine_called(unit) not in there:
            raise ValueError(f"bus {bus} has {self.machines.listing(there)}: set unit to one")
        return self._machine_called(unit)

    def find_line(self, name: Name) -> int:
        """Return the line that has a name, or is alone between the buses of one such as "7-8"."""
        if name in self.lines:
            return self.lines.find(name)
        ends = zip(self.from_bus.tolist(), self.to_bus.tolist(), strict=True)
        between = [
            line
            for line, (a, b) in enumerate((self.buses[a], self.buses[b]) for a, b in ends)
            if name in (f"{a}-{b}", f"{b}-{a}")
        ]
        if len(between) > 1:
            choices = self.lines.listing(between)
            raise ValueError(f"{name} has {len(between)} circuits: choose from {choices}")
        return between[0] if between else self.lines.find(name)

    def equivalent(self, operation: OperationSettings) -> GridSettings:
        """Return the grid that this would be if all its machines turned as one."""
        agc, rating_mva = operation.agc, float(self.rating_mva.sum())
        if agc and agc.units:
            names = [str(self.machines[self.find_machine(unit)]) for unit in agc.units]
            agc = agc.model_copy(update={"units": names})
        grid = GridSettings.model_construct(
            nominal_hz=self.nominal_hz,
            base_mva=rating_mva,
            inertia_s=float(self.stored_mws.sum()) / rating_mva,
            damping_pu=float(self.damping_mw_per_hz.sum()) * self.nominal_hz / rating_mva,
            noise_mw=operation.noise_mw,
            noise_memory_s=operation.noise_memory_s,
            governors=self.units,
            agc=agc,
            shedding=operation.shedding,
        )
        grid.check()
        return grid

    def _machine_called(self, unit: Name | None) -> int:
        numbered = any(str(name).isdecimal() for name in self.machines.labels)
        if isinstance(unit, int) and not numbered and 0 <= unit < len(self.machines):
            return unit
        return self.machines.find(str(unit))

    def _buses_of(self, owners: Names, buses: Sequence[Name]) -> Indices:
        for owner, bus in enumerate(buses):
            if bus not in self.buses:
                raise ValueError(
                    f"{owners.kind} {owners[owner]} is at bus {bus}, which is not one of "
                    f"{self.buses.listing()}: correct it, or add it to grid.buses"
                )
        return self.buses.find_all(buses)


def by_demand(demand_mw: Floats) -> Floats:
    """Return each bus's share of demand; equal shares where none has any."""
    weights = demand_mw.clip(0) if (demand_mw > 0).any() else np.ones(len(demand_mw))
    shares: Floats = weights / weights.sum()
    return shares


def _check_size(kind: str, count: int, most: int) -> None:
    if count > most:
        raise ValueError(
            f"the network has {count:,} {kind}, and at most {most:,} can be simulated: "
            "reduce it to an equivalent"
        )


def _named(given: Sequence[Name | None], fallbacks: Sequence[str]) -> list[Name]:
    """Fill in the missing names, and number those that would be alike."""
    total = Counter(f for name, f in zip(given, fallbacks, strict=True) if name is None)
    seen: Counter[str] = Counter()
    names = []
    for name, fallback in zip(given, fallbacks, strict=True):
        if name is None:
            seen[fallback] += 1
            name = f"{fallback}/{seen[fallback]}" if total[fallback] > 1 else fallback
        names.append(name)
    return names


def _unit(machine: Machine, name: str) -> Unit:
    """Return a machine's governor, with what it takes from the machine."""
    unit = machine.governor
    assert unit is not None
    taken: dict[str, object] = {"name": name}
    if unit.has_governor:
        taken["dispatch_mw"] = machine.dispatch_mw
        taken["rating_mva"] = unit.rating_mva or machine.rating_mva
    return unit.model_copy(update=taken)
