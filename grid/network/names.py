"""The names of a network's buses, areas, lines or machines."""

import re
from collections.abc import Sequence

import numpy as np

from loadside.basics.arrays import Places
from loadside.grid.network.parts import Name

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
        self._places: dict[str, int] = {}
        for place, text in enumerate(texts):
            if self._places.setdefault(text, place) != place:
                raise ValueError(f"{kind} {text} is listed twice: give each {kind} its own name")

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, place: int) -> Name:
        return self.labels[place]

    def __contains__(self, name: Name) -> bool:
        return spelt(name) in self._places

    def find(self, name: Name) -> int:
        """Return a name's place, or say which names there are."""
        if name not in self:
            raise ValueError(f"the network has no {self.kind} {name}: choose from {self.listing()}")
        return self._places[spelt(name)]

    def find_all(self, names: Sequence[Name]) -> Places:
        """Return the places of some names."""
        return np.array([self.find(name) for name in names], dtype=np.intp)

    def listing(self, places: Sequence[int] | None = None) -> str:
        """List some of the names, or all, for a message."""
        places = range(len(self)) if places is None else places
        shown = ", ".join(str(self[place]) for place in places[:_MOST_LISTED]) or "none"
        more = len(places) - _MOST_LISTED
        return f"{shown} and {more:,} more" if more > 0 else shown
