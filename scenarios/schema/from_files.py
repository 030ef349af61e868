"""Settings that name a user's file: how to read it, and the topology and events that it gives."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, time
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationError, create_model, field_validator, model_validator

from loadside.agents.events import Rewire
from loadside.basics.settings import Settings
from loadside.comms.graph import Graph
from loadside.comms.topologies import TOPOLOGIES, AlongLines, Nodes, Topology
from loadside.grid.events import FrequencySeries, ImbalanceSeries, SignalEvent
from loadside.grid.schema import GridSettings
from loadside.scenarios.readers.files import InputFile
from loadside.scenarios.schema import problems

if TYPE_CHECKING:
    from loadside.scenarios.readers.graphs.reading import FileGraph
    from loadside.scenarios.readers.recordings.reading import Recording
    from loadside.scenarios.readers.series import Series


class FileSettings(Settings):
    """Says how a file was saved, where the file leaves that open."""

    file: InputFile
    sheet: str | None = Field(None, description="The workbook's sheet, if that is in doubt.")
    encoding: str | None = Field(
        None, description="A text file's encoding, such as `gb18030`, if it is guessed wrongly."
    )


class TableSettings(FileSettings):
    """The same, for a table whose numbers may group their thousands."""

    decimal: Literal[".", ","] | None = Field(
        None, description="The decimal mark, if it is in doubt what 1,200 or 1.200 means."
    )

    @property
    def source(self) -> InputFile:
        """The file, with what the settings say about it."""
        return replace(self.file, sheet=self.sheet, decimal=self.decimal, encoding=self.encoding)


class TimeSettings(Settings):
    """Says how to read a table's time, where the table leaves that open."""

    time_column: str | int | None = Field(
        None, description="The heading of time, or its position from 1, if that is in doubt."
    )
    day_first: bool | None = Field(None, description="Whether 01/03/2016 is 1 March.")
    timezone: str | None = Field(
        None, description="The zone of the file's clock, such as `Europe/London`."
    )
    interval_s: float | None = Field(
        None, gt=0, description="The time between rows, in place of the file's own times."
    )


class FileTopology(TableSettings, Topology):
    """A graph from a file. Its nodes are matched to loads by name where the fleet has names."""

    topology: Literal["file"] = "file"
    file: InputFile = Field(
        description="GraphML, GML, an edge list, a table of links, or an adjacency matrix."
    )
    columns: dict[Literal["from", "to", "delay_s", "delay_ms", "loss", "in_service"], str] = Field(
        {},
        description="The file's headings or edge attributes for ours, such as "
        '`{ from = "Bus A", to = "Bus B", delay_ms = "rtt" }`. `""` leaves one unused.',
    )

    def match(self, count: int, names: Sequence[str] | None) -> Graph:
        """The graph on a fleet's loads, or an InputError that says how the two differ."""
        from loadside.scenarios.readers.graphs.reading import match_nodes

        return match_nodes(self._graph(), count, names, directed=self.directed)

    def build(self, count: int, rng: np.random.Generator) -> Graph:
        return self.match(count, None)

    def graph_for(self, nodes: Nodes, new_rng: Callable[[], np.random.Generator]) -> Graph:
        return self.match(nodes.load_count, nodes.names)

    def expected_edges(self, count: int) -> int:
        return len(self._graph().pairs)

    def _graph(self) -> "FileGraph":
        return _read_graph_once(self.source, tuple(self.columns.items()))


@lru_cache(maxsize=2)  # each run of a sweep asks for the same file, several times
def _read_graph_once(file: InputFile, columns: tuple[tuple[str, str], ...]) -> "FileGraph":
    from loadside.scenarios.readers.graphs.reading import read_graph

    return read_graph(file, dict(columns))


_KINDS: list[type[Topology]] = [*TOPOLOGIES, AlongLines, FileTopology]
ALL_TOPOLOGIES = {kind.model_fields["topology"].default: kind for kind in _KINDS}
_GRAPH_KEYS = dict.fromkeys(
    key
    for kind in ALL_TOPOLOGIES.values()
    for key in kind.model_fields
    if key not in Topology.model_fields
)


class RewireTo(Rewire):
    """From then on, the links are those of another topology. `[comms]` still gives their faults."""

    topology: str = Field(description="As in `[comms]`: a name, or a networkx graph.")

    def graph_settings(self, directed: bool = False) -> Topology:
        """Return the topology that its keys describe."""
        if (kind := ALL_TOPOLOGIES.get(self.topology)) is None:
            hint = problems.suggest(self.topology, ALL_TOPOLOGIES)
            choices = f"{hint} Choose from {', '.join(ALL_TOPOLOGIES)}".strip()
            raise ValueError(f"topology is {self.topology!r}: {choices}")
        given = {key: value for key in _GRAPH_KEYS if (value := getattr(self, key)) is not None}
        if stray := given.keys() - kind.model_fields.keys():
            raise ValueError(f'topology = "{self.topology}" takes no {min(stray)}: leave it out')
        try:
            settings = kind(**given, directed=directed)
        except ValidationError as error:
            raise ValueError(problems.explain(error, kind, given)) from None
        problems.refuse_stray_booleans(given, settings)
        return settings

    @model_validator(mode="after")
    def _describes_a_graph(self) -> Self:
        self.graph_settings()
        return self


# It takes every topology's own keys, which the chosen topology then checks.
_FIELDS: Any = {
    key: (Any | None, Field(None, description="As in `[comms]`.")) for key in _GRAPH_KEYS
}
if TYPE_CHECKING:
    RewireEvent = RewireTo
else:
    RewireEvent = create_model(
        "RewireEvent", __base__=RewireTo, __module__=__name__, __doc__=RewireTo.__doc__, **_FIELDS
    )


_TIME_OPTIONS = tuple(TimeSettings.model_fields)
_READER_OPTIONS = ("column", "unit", "sheet", "encoding", *_TIME_OPTIONS)


class SeriesEvent(TimeSettings, TableSettings):
    """A change in generation from a table: zero before it, linear between rows, then held."""

    kind: Literal["series"] = "series"
    file: InputFile = Field(
        description="A table with `time_s` and `change_mw`, negative when generation is lost."
    )
    at_s: float = Field(
        0, ge=0, description="When the table's time 0, or its first clock time, falls in the run."
    )
    bus: int | str | None = Field(
        None, description="On a network, where it happens; it is spread by demand if left out."
    )
    columns: dict[Literal["time_s", "change_mw"], str] = Field(
        default_factory=dict, description='Other headings, as in `{ change_mw = "Loss (kW)" }`.'
    )

    def resolve(self, nominal_hz: float, duration_s: float) -> tuple[ImbalanceSeries, list[str]]:
        """Return the series in the run's time, and warnings."""
        series = self._series()
        time_s, warnings = series.time_s + self.at_s, list(series.warnings)
        if time_s[0] >= duration_s:
            warnings.append(
                f"The series in {self.file.name} starts at {time_s[0]:.10g} s and does nothing, "
                f"since the run ends at {duration_s:.10g} s."
            )
        return ImbalanceSeries(time_s, series.change_mw, self.bus), warnings

    def notes(self, nominal_hz: float) -> list[str]:
        """Say how the file was read."""
        return list(self._series().notes)

    def _series(self) -> "Series":
        options = {key: getattr(self, key) for key in _TIME_OPTIONS}
        return _read_series_once(self.source, tuple(self.columns.items()), **options)


class RecordingEvent(TimeSettings, FileSettings):
    """Measured frequency: the run meets the imbalance behind it, or the loads see it as it is."""

    kind: Literal["recording"] = "recording"
    file: InputFile = Field(description="The recording, as `loadside recording` reads it.")
    closed_loop: bool = Field(
        True,
        description="True infers the imbalance that explains it on the scenario's grid. False "
        "plays it straight to the loads, which cannot move it, and needs no grid.",
    )
    start: float | datetime | time | None = Field(
        None,
        description="Where the run starts: seconds into the file, or a time on the file's clock, "
        "with or without a date. By default its first row.",
    )
    end: float | datetime | time | None = Field(
        None, description="Where the replay ends, written like `start`. By default its last row."
    )
    max_gap_s: float = Field(
        0, ge=0, description="The longest gap to bridge, with a warning. A longer one is an error."
    )
    column: str | int | None = Field(
        None, description="The heading of frequency, or its position from 1, if that is in doubt."
    )
    unit: Literal["Hz", "mHz", "pu"] | None = Field(
        None, description="The unit of that column, if that is in doubt."
    )

    @field_validator("start", "end", mode="before")
    @classmethod
    def _moment(cls, value: Any) -> Any:
        if isinstance(value, str):
            clock = value.zfill(len(value) + (value[1:2] == ":"))  # 9:05 for 09:05
            for parse in (float, datetime.fromisoformat, time.fromisoformat):
                with suppress(ValueError):
                    value = parse(clock)
                    break
        if isinstance(value, date) and not isinstance(value, datetime):
            return datetime.combine(value, time())
        seconds = isinstance(value, int | float) and not isinstance(value, bool)
        if not (
            value is None or isinstance(value, datetime | time) or (seconds and 0 <= value < 1e15)
        ):
            raise ValueError("give seconds into the file, 16:52:00, or 2019-08-09 16:52:00")
        return value

    def expected_hz(self, grid: GridSettings) -> float | None:
        """Return the nominal frequency by which to read the file, or None to leave that to it."""
        return grid.nominal_hz if self.closed_loop else grid.stated_hz

    def nominal_hz(self, expected_hz: float | None) -> float:
        """Return the nominal frequency that the file was found to have."""
        return self._recording(expected_hz).nominal_hz

    def starts_at(self, nominal_hz: float | None) -> str | None:
        """Return what the file's clock showed at the start of the window, if it has a clock."""
        from loadside.scenarios.readers.recordings.window import clock_at

        return clock_at(self._recording(nominal_hz), self._window_s(nominal_hz)[0])

    def length_s(self, nominal_hz: float | None) -> float:
        """Return how long the window lasts."""
        start_s, end_s = self._window_s(nominal_hz)
        return end_s - start_s

    def resolve(
        self, nominal_hz: float | None, duration_s: float
    ) -> tuple[FrequencySeries, list[str]]:
        """Return the part of the window that the run reaches, from time 0, and warnings."""
        from loadside.scenarios.readers.recordings.window import cut

        recording, name = self._recording(nominal_hz), self.file.name
        start_s, end_s = self._window_s(nominal_hz)
        reached_s = min(end_s, start_s + duration_s)
        measured, warnings = cut(recording, name, start_s, reached_s, self.max_gap_s)
        if self.end is not None and end_s - reached_s > max(recording.summary["interval_s"], 1):
            warnings.append(
                f"The run ends {end_s - reached_s:.10g} s before the window of {name} does: "
                "leave out duration_s to replay all of it."
            )
        return measured, warnings

    def notes(self, nominal_hz: float | None) -> list[str]:
        """Say how the file was read."""
        from loadside.scenarios.readers.recordings.window import clock_change_notes

        recording = self._recording(nominal_hz)
        changes = clock_change_notes(recording, self.file.name, *self._window_s(nominal_hz))
        return [*recording.summary["notes"], *changes]

    def _window_s(self, nominal_hz: float | None) -> tuple[float, float]:
        from loadside.scenarios.readers.recordings.window import window_s

        return window_s(self._recording(nominal_hz), self.file.name, self.start, self.end)

    def _recording(self, nominal_hz: float | None) -> "Recording":
        options = {key: getattr(self, key) for key in _READER_OPTIONS}
        return _read_once(self.file, nominal_hz=nominal_hz, **options)


def played_straight(events: Iterable[object]) -> RecordingEvent | SignalEvent | None:
    """Return the event whose frequency the loads see in open loop, if there is one."""
    for event in events:
        if isinstance(event, SignalEvent):
            return event
        if isinstance(event, RecordingEvent) and not event.closed_loop:
            return event
    return None


@lru_cache(maxsize=4)
def _read_series_once(
    file: InputFile, columns: tuple[tuple[str, str], ...], **options: Any
) -> "Series":
    from loadside.scenarios.readers.series import read_series
    from loadside.scenarios.readers.time.order import TimeOptions

    return read_series(file, dict(columns), TimeOptions(**options))


@lru_cache(maxsize=1)
def _read_once(file: InputFile, **options: Any) -> "Recording":
    """A sweep replays one file in every run."""
    from loadside.scenarios.readers.recordings.reading import read_frequency

    return read_frequency(file, **options)
