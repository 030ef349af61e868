"""The scenario: every setting of a run, validated, and the files that repeat it anywhere."""

import re
from collections.abc import Mapping
from functools import cache
from os import PathLike
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, Union

import tomli_w
from pydantic import Discriminator, Field, Tag, ValidationError, create_model

from loadside.agents.clock import ClockSettings
from loadside.agents.controllers.base import Controller
from loadside.agents.controllers.builtin import CONTROLLERS
from loadside.agents.controllers.literature import DMADMM
from loadside.agents.events import Cut, Heal, LoadEvent, Partition
from loadside.agents.sensing import EstimatorSettings, SensorSettings
from loadside.basics.errors import InputError
from loadside.basics.settings import Settings
from loadside.comms.topologies import NoLinks, Topology
from loadside.grid.events import GridEvent, SignalEvent
from loadside.grid.schema import GridSettings
from loadside.scenarios.schema import problems, tables
from loadside.scenarios.schema.classes import build_controller
from loadside.scenarios.schema.fleet import DrawnFleet, FileFleet
from loadside.scenarios.schema.from_files import (
    ALL_TOPOLOGIES,
    RecordingEvent,
    RewireEvent,
    SeriesEvent,
    played_straight,
)
from loadside.scenarios.schema.network import AnyGrid
from loadside.scenarios.schema.sources import read_scenario
from loadside.scenarios.schema.user_code import Reference, name_of, sources_of

MAX_TICKS = 30_000_000  # 34 days at 0.1 s


class RecordSettings(Settings):
    """What a run keeps, beside the system's traces."""

    loads: Literal["auto", "all", "none"] | Annotated[int, Field(ge=0)] | list[int | str] = Field(
        "auto",
        description='Whose traces: a number of loads, evenly spaced, or a list. "auto" keeps all '
        "up to 4 million rows, and otherwise at most 200 loads.",
    )
    every_s: float | None = Field(
        None,
        gt=0,
        description="Keep one row in so many seconds: whole ticks. The summary still sees every "
        "tick. All rows are kept if it is left out.",
    )
    messages: bool = Field(False, description="Keep a row for every message.")


class SummarySettings(Settings):
    """The bands against which the summary judges frequency."""

    band_hz: float = Field(0.2, gt=0, description="Half-width of the permitted band round nominal.")
    settling_hz: float = Field(
        0.02, gt=0, description="Frequency has settled once it stays this near its final value."
    )


def _fleet_kind(fleet: object) -> str:
    return (
        "table"
        if isinstance(fleet, FileFleet) or (isinstance(fleet, dict) and "file" in fleet)
        else "drawn"
    )


def _controller_kind(controller: Any) -> str | None:
    if isinstance(controller, Controller):
        return "own"
    return str(controller.get("name")) if isinstance(controller, dict) else None


_LinkEvent = Cut | Partition | Heal | RewireEvent
Event = Annotated[
    GridEvent | SeriesEvent | RecordingEvent | SignalEvent | LoadEvent | _LinkEvent,
    Field(discriminator="kind"),
]
FleetSettings = Annotated[
    Annotated[DrawnFleet, Tag("drawn")] | Annotated[FileFleet, Tag("table")],
    Discriminator(_fleet_kind),
]
if TYPE_CHECKING:
    AnyController = Controller
    AnyTopology = Topology
else:
    _TAGGED = [
        Annotated[kind, Tag(name)] for name, kind in (CONTROLLERS | {"own": Controller}).items()
    ]
    AnyController = Annotated[Union[*_TAGGED], Discriminator(_controller_kind)]
    AnyTopology = Annotated[Union[*ALL_TOPOLOGIES.values()], Field(discriminator="topology")]


class Scenario(Settings):
    """Everything that decides a run.

    Open one with `Scenario.load`, or build one from keywords. In place of a file, `fleet` takes
    a DataFrame and `comms` a networkx graph; `controller` takes your own `Controller`.
    """

    duration_s: float | None = Field(
        None,
        gt=0,
        description="Length of the run; 100, or that of a recording or a signal, if left out.",
    )
    step_s: float = Field(0.1, ge=1e-4, le=60, description="Length of a tick.")
    seed: int = Field(0, ge=0, lt=2**63, description="Decides every random draw.")
    engine: Literal["auto", "simpy", "array"] = Field(
        "auto", description='"auto" picks the quicker one that can run the scenario.'
    )
    grid: AnyGrid = GridSettings()
    events: list[Event] = Field([])
    fleet: FleetSettings = DrawnFleet()
    sensor: SensorSettings = SensorSettings()
    estimator: EstimatorSettings = EstimatorSettings()
    clock: ClockSettings = ClockSettings()
    controller: AnyController = DMADMM()
    comms: AnyTopology = NoLinks()
    record: RecordSettings = RecordSettings()
    summary: SummarySettings = SummarySettings()

    def __init__(self, /, **settings: Any) -> None:
        _fill(self, settings)

    @classmethod
    def load(
        cls,
        source: "str | PathLike[str] | Scenario",
        overrides: Mapping[str, Any] | None = None,
    ) -> Self:
        """Open a built-in scenario, a TOML file or a saved run's folder, or copy a `Scenario`.

        `overrides` sets dotted keys, such as `{"comms.reach": 5, "events.0.at_s": 10}`. None
        gives a key its default. Bad input raises `InputError`.
        """
        if isinstance(source, Scenario):
            return cls(**tables.override(tables.plain(source), overrides or {}, cls))
        name, settings = read_scenario(source)
        try:
            return cls(**tables.override(settings, overrides or {}, cls))
        except InputError as error:
            raise InputError(f"{name}: {error}") from error.__cause__


def table_of(name: str, settings: dict[str, Any]) -> Any:
    """Return one of a scenario's tables or values, from settings that have no other."""
    holder = (model := _holding_only(name)).__new__(model)
    _fill(holder, settings)
    return getattr(holder, name)


@cache
def _holding_only(name: str) -> type[Settings]:
    field = Scenario.model_fields[name]
    fields: Any = {name: (field.annotation, field)}
    return create_model("Scenario", __base__=Settings, **fields)


def _fill(scenario: Settings, settings: dict[str, Any]) -> None:
    given = tables.with_contents(tables.plain(settings))
    if isinstance(controller := given.get("controller"), dict):
        name = controller.setdefault("name", "dm-admm")
        # A built-in's table is left for the schema, which reports its errors with all the others.
        if isinstance(name, type | Reference) or ":" in str(name):
            given["controller"] = build_controller(controller, "controller")
    try:
        Settings.__init__(scenario, **given)
    except ValidationError as error:
        raise InputError(problems.explain(error, type(scenario), given)) from None
    problems.refuse_stray_booleans(given, scenario)


def resolved(scenario: Scenario) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Return every setting, defaults too, and the files that those name, by relative path."""
    settings = _without_none(tables.plain(scenario, defaults=True))
    if played_straight(scenario.events):  # the defaults would describe a grid that is not there
        for unused in ("grid", "estimator"):
            settings[unused] = _without_none(tables.plain(getattr(scenario, unused)))
    files: dict[str, bytes] = {}
    for place, table, key in tables.file_keys(settings):
        name = re.sub(r"[^\w.-]", "_", re.split(r"[\\/]", table[key].name)[-1])[-100:]
        path = f"inputs/{place}/{name}" if key == "file" else f"inputs/{place}.{key}/{name}"
        files[path], table[key] = table[key].data, path
    for table, key in tables.code_keys(settings):
        if not isinstance(table[key], str):
            files |= sources_of(table[key])
            table[key] = name_of(table[key])
    return settings, files


def scenario_files(scenario: Scenario) -> dict[str, bytes]:
    """Return `scenario.toml` and what it needs, by relative path."""
    settings, files = resolved(scenario)
    return {"scenario.toml": tomli_w.dumps(settings).encode()} | files


def _without_none(value: Any) -> Any:
    """TOML has no null; leaving a key out means the same."""
    if isinstance(value, dict):
        return {key: _without_none(item) for key, item in value.items() if item is not None}
    return [_without_none(item) for item in value] if isinstance(value, list) else value
