"""The graphs that `comms.topology` can name. Each has defaults that suit any number of loads."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from loadside.basics.arrays import Indices
from loadside.basics.text import counted
from loadside.comms import random_graphs
from loadside.comms.graph import Band, Graph, check_size
from loadside.comms.links import LinkSettings

_USUAL_DEGREE = 4

_REMEMBERED_LOADS = 400
_remembered = lru_cache(maxsize=16)(Graph.banded)


class Geography(NamedTuple):
    """Where the loads are, with buses by number."""

    bus: Indices  # of each load
    lines: Indices  # a row of two buses for each
    area: Indices  # of each bus


class Nodes(NamedTuple):
    """What a topology may know of the loads that it links."""

    load_count: int
    names: Sequence[str] | None = None
    geography: Geography | None = None  # on a network, once the loads have their buses


class Topology(LinkSettings):
    """A rule that says which loads are linked."""

    topology: str
    directed: bool = Field(
        False, description="Keep the directions of your own graph's edges, as one-way links."
    )

    @abstractmethod
    def build(self, count: int, rng: np.random.Generator) -> Graph:
        """The graph on `count` loads, or a ValueError that says what to change."""

    @abstractmethod
    def expected_edges(self, count: int) -> int:
        """How many links `build` gives, on average, without building them."""

    def graph_for(self, nodes: Nodes, new_rng: Callable[[], np.random.Generator]) -> Graph:
        """The graph on a fleet. Most topologies need only its count."""
        return self.build(nodes.load_count, new_rng())

    def edges_for(self, nodes: Nodes) -> int:
        """How many links `graph_for` gives, on average, without building them."""
        return self.expected_edges(nodes.load_count)

    def band(self, count: int) -> Band | None:
        """The band that `build` gives, if its links need not be listed."""
        return None


class NoLinks(Topology):
    """No load talks to another."""

    topology: Literal["none"] = "none"

    def build(self, count: int, rng: np.random.Generator) -> Graph:
        return Graph(count)

    def expected_edges(self, count: int) -> int:
        return 0


class _Banded(Topology):
    """A graph that links each load to all within some reach, which costs nothing to build."""

    @abstractmethod
    def _graph(self, count: int) -> Graph: ...

    def build(self, count: int, rng: np.random.Generator) -> Graph:
        return self._graph(count)

    def graph_for(self, nodes: Nodes, new_rng: Callable[[], np.random.Generator]) -> Graph:
        return self._graph(nodes.load_count)

    def expected_edges(self, count: int) -> int:
        return self._graph(count).edge_count

    def band(self, count: int) -> Band | None:
        return self._graph(count).band


def _banded(count: int, reach: int, wraps: bool) -> Graph:
    """The runs of a sweep share a small graph, and all that is worked out from it."""
    return (_remembered if count <= _REMEMBERED_LOADS else Graph.banded)(count, reach, wraps)


class Grid1D(_Banded):
    """The paper's graph: loads in a line, each linked to those near it."""

    topology: Literal["grid-1d"] = "grid-1d"
    reach: int = Field(
        1, ge=0, description="Neighbours on each side: the paper's n0. 0 links nobody."
    )

    def _graph(self, count: int) -> Graph:
        return _banded(count, self.reach, wraps=False)


class Ring(_Banded):
    """Loads in a circle, each linked to those near it."""

    topology: Literal["ring"] = "ring"
    reach: int = Field(1, ge=0, description="Neighbours on each side. 0 links nobody.")

    def _graph(self, count: int) -> Graph:
        return _banded(count, self.reach, wraps=True)


class Grid2D(Topology):
    """Loads fill a lattice row by row, each linked to the four beside it."""

    topology: Literal["grid-2d"] = "grid-2d"
    width: int | None = Field(
        None, ge=1, description="Loads in a row. By default, the square root of their number."
    )

    def build(self, count: int, rng: np.random.Generator) -> Graph:
        width = self._width(count)
        left = np.flatnonzero(np.arange(1, count) % width)
        upper = np.arange(count - width)
        pairs = np.concatenate((left, upper)), np.concatenate((left + 1, upper + width))
        return Graph(count, np.column_stack(pairs))

    def expected_edges(self, count: int) -> int:
        width = self._width(count)
        return 2 * count - width - math.ceil(count / width)

    def _width(self, count: int) -> int:
        return min(self.width or math.ceil(math.sqrt(count)), count)


class Star(Topology):
    """The first load is a hub, linked to every other."""

    topology: Literal["star"] = "star"

    def build(self, count: int, rng: np.random.Generator) -> Graph:
        return _tree(count, branching=count)

    def expected_edges(self, count: int) -> int:
        return count - 1


class Tree(Topology):
    """A balanced tree, filled level by level from the first load."""

    topology: Literal["tree"] = "tree"
    branching: int = Field(2, ge=1, description="Children of each load.")

    def build(self, count: int, rng: np.random.Generator) -> Graph:
        return _tree(count, min(self.branching, count))

    def expected_edges(self, count: int) -> int:
        return count - 1


class Complete(_Banded):
    """Every load is linked to every other."""

    topology: Literal["complete"] = "complete"

    def _graph(self, count: int) -> Graph:
        return Graph.banded(count, count - 1)


class RandomRegular(Topology):
    """A random graph in which every load has the same number of neighbours."""

    topology: Literal["random-regular"] = "random-regular"
    degree: int | None = Field(
        None, ge=0, description="Neighbours of each load. By default 4, if there are that many."
    )

    def build(self, count: int, rng: np.random.Generator) -> Graph:
        degree = _degree(self.degree, count)
        if count * degree % 2:
            raise ValueError(
                f"{count:,} loads cannot each have {counted(degree, 'neighbour')}, as a link has "
                "two ends: make the degree or the number of loads even"
            )
        check_size(self.expected_edges(count))
        return Graph(count, random_graphs.regular(count, degree, rng))

    def expected_edges(self, count: int) -> int:
        return count * _degree(self.degree, count) // 2


class ErdosRenyi(Topology):
    """Each pair of loads is linked by chance, independently."""

    topology: Literal["erdos-renyi"] = "erdos-renyi"
    degree: float | None = Field(
        None,
        ge=0,
        description="Mean number of neighbours. By default 2 ln(loads), which most often "
        "connects them all.",
    )
    probability: float | None = Field(
        None, ge=0, le=1, description="The chance that a pair is linked, in place of `degree`."
    )

    @model_validator(mode="after")
    def _one_density(self) -> Self:
        if self.degree is not None and self.probability is not None:
            raise ValueError("degree and probability say the same thing: set only one")
        return self

    def build(self, count: int, rng: np.random.Generator) -> Graph:
        check_size(self.expected_edges(count))
        return Graph(count, random_graphs.erdos_renyi(count, self._share(count), rng))

    def expected_edges(self, count: int) -> int:
        return round(self._share(count) * count * (count - 1) / 2)

    def _share(self, count: int) -> float:
        if self.probability is not None:
            return self.probability
        return _share_linked(self.degree, 2 * math.log(count), count)


class SmallWorld(Topology):
    """Watts and Strogatz's graph: a ring with some links moved to random loads."""

    topology: Literal["small-world"] = "small-world"
    degree: int | None = Field(
        None,
        ge=2,
        multiple_of=2,
        description="Mean number of neighbours, an even number. By default 4.",
    )
    rewiring: float = Field(0.1, ge=0, le=1, description="The chance that a link is moved.")

    def build(self, count: int, rng: np.random.Generator) -> Graph:
        check_size(self.expected_edges(count))
        reach = math.ceil(_degree(self.degree, count) / 2)
        return Graph(count, random_graphs.small_world(count, reach, self.rewiring, rng))

    def expected_edges(self, count: int) -> int:
        return count * _degree(self.degree, count) // 2


class ScaleFree(Topology):
    """Barabási and Albert's graph: loads join in turn, and prefer well-linked neighbours."""

    topology: Literal["scale-free"] = "scale-free"
    degree: int | None = Field(
        None,
        ge=2,
        multiple_of=2,
        description="Twice the links that a load makes on joining, which is the mean number of "
        "neighbours in a large fleet. By default 4.",
    )

    def build(self, count: int, rng: np.random.Generator) -> Graph:
        check_size(self.expected_edges(count))
        return Graph(count, random_graphs.scale_free(count, self._links(count), rng))

    def expected_edges(self, count: int) -> int:
        return self._links(count) * (count - self._links(count))

    def _links(self, count: int) -> int:
        return math.ceil(_degree(self.degree, count) / 2)


class RandomGeometric(Topology):
    """Loads lie at random in a unit square, linked when they are close, as by radio."""

    topology: Literal["random-geometric"] = "random-geometric"
    degree: float | None = Field(
        None,
        ge=0,
        description="Mean number of neighbours. By default 3 ln(loads), which most often "
        "connects them all.",
    )
    radius: float | None = Field(
        None, ge=0, description="A link's range, in sides of the square, in place of `degree`."
    )

    @model_validator(mode="after")
    def _one_density(self) -> Self:
        if self.degree is not None and self.radius is not None:
            raise ValueError("degree and radius say the same thing: set only one")
        return self

    def build(self, count: int, rng: np.random.Generator) -> Graph:
        check_size(self.expected_edges(count))
        return Graph(count, random_graphs.geometric(count, self._radius(count), rng))

    def expected_edges(self, count: int) -> int:
        return round(random_graphs.share_within(self._radius(count)) * count * (count - 1) / 2)

    def _radius(self, count: int) -> float:
        if self.radius is not None:
            return self.radius
        return random_graphs.radius_for(_share_linked(self.degree, 3 * math.log(count), count))


class AlongLines(Topology):
    """On a network, loads are linked to those at their own bus and at adjacent ones.

    Two buses are adjacent if lines join them, directly or through buses that have no loads.
    """

    topology: Literal["power-grid"] = "power-grid"
    reach: int | None = Field(
        None,
        ge=1,
        description="Link each load to only this many on each side at its own bus, and to about "
        "one at each adjacent bus. If left out, it is linked to all of them.",
    )
    across_areas: bool = Field(True, description="False leaves out the links between two areas.")

    def build(self, count: int, rng: np.random.Generator) -> Graph:
        raise ValueError(
            'topology = "power-grid" follows the lines of a network, and this grid has one '
            "frequency: choose another topology"
        )

    def expected_edges(self, count: int) -> int:
        """Return the fewest that could connect the loads: their buses decide the rest."""
        return count - 1

    def graph_for(self, nodes: Nodes, new_rng: Callable[[], np.random.Generator]) -> Graph:
        if nodes.geography is None:
            return super().graph_for(nodes, new_rng)
        groups, adjacent = self._groups(nodes.geography)
        pairs = [here[self._within(here).edges] for here in groups]
        pairs += [self._between(here, there) for here, there in adjacent]
        return Graph(nodes.load_count, np.concatenate(pairs))

    def edges_for(self, nodes: Nodes) -> int:
        if nodes.geography is None:
            return super().edges_for(nodes)
        groups, adjacent = self._groups(nodes.geography)
        within = sum(self._within(here).edge_count for here in groups)
        sizes = [(len(here), len(there)) for here, there in adjacent]
        return within + sum(max(pair) if self.reach else math.prod(pair) for pair in sizes)

    def _groups(self, geography: Geography) -> tuple[list[Indices], list[tuple[Indices, Indices]]]:
        """Return the loads at each bus that has any, and the pairs of those that are linked."""
        order = np.argsort(geography.bus, kind="stable")
        buses, firsts = np.unique(geography.bus[order], return_index=True)
        loads = dict(zip(buses.tolist(), np.split(order, firsts[1:]), strict=True))
        return list(loads.values()), [
            (loads[one], loads[other])
            for one, other in _adjacent(geography.lines, set(loads))
            if self.across_areas or geography.area[one] == geography.area[other]
        ]

    def _within(self, here: Indices) -> Graph:
        return Graph.banded(len(here), self.reach or len(here))

    def _between(self, here: Indices, there: Indices) -> Indices:
        if self.reach is None:
            return np.column_stack([np.repeat(here, len(there)), np.tile(there, len(here))])
        links = np.arange(max(len(here), len(there)))
        return np.column_stack([side[links * len(side) // len(links)] for side in (here, there)])


TOPOLOGIES: tuple[type[Topology], ...] = (
    NoLinks,
    Grid1D,
    Ring,
    Grid2D,
    Star,
    Tree,
    Complete,
    RandomRegular,
    ErdosRenyi,
    SmallWorld,
    ScaleFree,
    RandomGeometric,
)


def _tree(count: int, branching: int) -> Graph:
    children = np.arange(1, count)
    return Graph(count, np.column_stack(((children - 1) // branching, children)))


def _degree(asked: int | None, count: int) -> int:
    if asked is None:
        return min(_USUAL_DEGREE, count - 1)
    _check_degree(asked, count)
    return asked


def _share_linked(asked: float | None, default: float, count: int) -> float:
    """The share of all pairs to link, for a mean degree."""
    if asked is not None:
        _check_degree(asked, count)
    return min(1.0, (default if asked is None else asked) / max(count - 1, 1))


def _check_degree(degree: float, count: int) -> None:
    if degree > count - 1:
        raise ValueError(
            f"degree is {degree}, but a load has only {counted(count - 1, 'other')} to link to: "
            "lower the degree or add loads"
        )


def _adjacent(lines: Indices, occupied: set[int]) -> list[tuple[int, int]]:
    """Return the pairs of occupied buses that a path joins without passing a third."""
    import networkx as nx

    grid = nx.Graph(lines.tolist())
    pairs = {(min(a, b), max(a, b)) for a, b in grid.subgraph(occupied).edges}
    for empty in nx.connected_components(grid.subgraph(grid.nodes - occupied)):
        around = nx.node_boundary(grid, empty)
        pairs |= {(a, b) for a in around for b in around if a < b}
    return sorted(pairs)
