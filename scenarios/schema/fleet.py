"""The `[fleet]` table: a fleet drawn as in the paper, or read from a file."""

from collections.abc import Callable
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from loadside.agents.devices.actuator import DeviceClass
from loadside.agents.disutility import SHAPES
from loadside.agents.fleet import Fleet
from loadside.basics.arrays import Floats
from loadside.basics.draws import generator
from loadside.basics.settings import Settings
from loadside.scenarios.readers.files import InputFile
from loadside.scenarios.schema.table_settings import TableSettings

MAX_LOADS = 20_000_000


class _FleetSettings(Settings):
    disutility: Literal["quadratic", "kinked", "asymmetric"] | Callable[..., float] = Field(
        "quadratic", description="The shape of each load's cost, or your own `module:function`."
    )
    down_ratio: float | None = Field(
        None,
        ge=1e-6,
        le=1e6,
        description="With an asymmetric cost, `q_down` as a multiple of `q`; 2 if left out.",
    )
    classes: list[DeviceClass] = Field([], description="The kinds of device in the fleet.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.down_ratio is not None and self.disutility != "asymmetric":
            raise ValueError('down_ratio needs disutility = "asymmetric"')
        if (total := sum(c.share or 0 for c in self.classes)) > 1 + 1e-9:
            raise ValueError(f"the classes' shares add up to {total:g}: make that 1 or less")
        names = [c.name for c in self.classes if c.name]
        if len(set(names)) < len(names):
            raise ValueError("two classes have the same name: give each its own")
        return self

    def _fleet(
        self,
        seed: int,
        bounds_mw: tuple[Floats, Floats],
        q: Floats | None = None,
        q_down: Floats | None = None,
        names: list[str] | None = None,
        class_of: NDArray[np.intp] | None = None,
    ) -> Fleet:
        """Draw whatever is not given."""
        count = len(bounds_mw[0])
        if q is None:
            q = 1 / generator(seed, "costs").uniform(1, 3, count)
        if self.disutility != "asymmetric":
            q_down = q
        elif q_down is None:
            q_down = q * (self.down_ratio or 2)
        if self.classes and class_of is None:
            class_of = self._deal_classes(seed, count)
        shape = SHAPES[self.disutility] if isinstance(self.disutility, str) else self.disutility
        return Fleet(*bounds_mw, q, q_down, shape, names, self.classes, class_of)

    def _deal_classes(self, seed: int, count: int) -> NDArray[np.intp]:
        given = [c.share for c in self.classes if c.share is not None]
        rest = (1 - sum(given)) / max(len(self.classes) - len(given), 1)
        shares = [rest if c.share is None else c.share for c in self.classes]
        ends = np.rint(np.cumsum(shares) * count)
        class_of = np.searchsorted(ends, generator(seed, "classes").permutation(count), "right")
        return np.where(class_of < len(self.classes), class_of, -1)


class DrawnFleet(_FleetSettings):
    """Loads numbered from 0, with uniform sizes and with 1/q uniform on [1, 3], as in the paper."""

    count: int = Field(100, ge=1, le=MAX_LOADS, description="How many loads.")
    capacity_mw: float = Field(60, ge=0, le=1e9, description="The most relief that all can give.")
    down_capacity_mw: float | None = Field(
        None,
        ge=0,
        le=1e9,
        description="The most extra power that all can consume. If left out it is 0, or "
        "`capacity_mw` with an asymmetric cost.",
    )

    def build(self, seed: int) -> tuple[Fleet, list[str]]:
        """Return the fleet, and notes on how it was made."""
        shares = 1 - generator(seed, "sizes").random(self.count)
        shares /= shares.sum()
        down_mw = self.down_capacity_mw
        if down_mw is None:
            down_mw = self.capacity_mw if self.disutility == "asymmetric" else 0
        min_mw = -down_mw * shares if down_mw else np.zeros(self.count)
        return self._fleet(seed, (min_mw, self.capacity_mw * shares)), []


class FileFleet(TableSettings, _FleetSettings):
    """A row per load, with `max_mw` and optionally `load`, `min_mw`, `q`, `q_down` and `class`."""

    file: InputFile = Field(description="The table: CSV, xlsx, Parquet, or a DataFrame.")
    columns: dict[str, str] = Field(
        {}, description='Your headings for ours, such as `{ max_mw = "MW Load" }`.'
    )
    unit: Literal["W", "kW", "MW"] | None = Field(
        None, description="The unit of power, where the headings do not give it."
    )
    flexible_share: float = Field(
        1, ge=0, le=1, description="The share of each row's power that is flexible."
    )

    def build(self, seed: int) -> tuple[Fleet, list[str]]:
        """Return the fleet, and notes on how it was read."""
        from loadside.scenarios.readers.fleets.reading import read_fleet

        table, name = read_fleet(self.source, self.columns, self.unit), self.file.name
        notes, share = list(table.notes), self.flexible_share
        if table.q is None:
            notes.append(f"{name} has no costs, so they were drawn: 1/q is uniform on [1, 3].")
        if table.q_down is not None and self.disutility != "asymmetric":
            notes.append(f'{name} has q_down, which only disutility = "asymmetric" uses.')
        if table.q_down is not None and self.down_ratio is not None:
            raise ValueError(f"{name} has q_down already: leave out down_ratio")
        max_mw = share * table.max_mw
        min_mw = np.zeros(len(max_mw)) if table.min_mw is None else share * table.min_mw
        if self.disutility == "asymmetric" and not min_mw.any():
            notes.append(f"No load in {name} can consume more, so the asymmetry has no effect.")
        class_of = None
        if table.device_class is not None:
            if self.classes:
                class_of = self._match_classes(table.device_class)
            else:
                notes.append(f"{name} has classes, but fleet.classes has none: all act at once.")
        q, q_down = (None if c is None else np.array(c) for c in (table.q, table.q_down))
        return self._fleet(seed, (min_mw, max_mw), q, q_down, table.names, class_of), notes

    def _match_classes(self, labels: list[str]) -> NDArray[np.intp]:
        if any(c.share is not None for c in self.classes):
            raise ValueError(f"{self.file.name} gives each load's class: leave out their shares")
        known = {c.name.casefold(): k for k, c in enumerate(self.classes)} | {"": -1}
        if unknown := sorted({label for label in labels if label.casefold() not in known}):
            raise ValueError(
                f"{self.file.name} has the class {unknown[0]!r}: add it to fleet.classes"
            )
        return np.array([known[label.casefold()] for label in labels], dtype=np.intp)
