"""Has ANDES read a case. ANDES is under the GPL, and this is the one module that imports it."""

import gc
import io
import logging
import re
import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from functools import cache
from importlib.util import find_spec
from logging.handlers import BufferingHandler
from pathlib import Path, PureWindowsPath
from traceback import walk_tb
from typing import Any, Literal, NamedTuple

import numpy as np
from filelock import FileLock

from loadside.grid.network import case_checks
from loadside.grid.network.psse.dyr import Format, Generator, TidyDyr
from loadside.grid.network.psse.governors import follow_block_diagrams
from loadside.grid.network.psse.raw import JUMPER_PU, tidy_raw
from loadside.grid.network.psse.records import Ledger

# ANDES's, with its power flow solved and its models at rest. We add `notes` and `warnings` on how
# it was read, the `converters` among its loads, and `slack_mw_per_mw`.
System = Any
Demand = Literal["power", "current", "impedance"]
Log = list[logging.LogRecord]

_SHARES = {"power": ("p2p", "q2q"), "current": ("p2i", "q2i"), "impedance": ("p2z", "q2z")}
_FORMATS = (".raw", ".xlsx", ".json", ".m")
_DYNAMIC_FORMATS = (".dyr", ".xlsx", ".json")
_MISSING = "a case is read by ANDES, which is missing: install Loadside with its `andes` extra"


class CaseFile(NamedTuple):
    """A file's name, for messages and for its format, and its bytes."""

    name: str
    data: bytes


def bundled(name: str) -> Path:
    """Return the path of one of ANDES's own cases, such as kundur/kundur.raw."""
    spec = find_spec("andes")
    if spec is None or spec.origin is None:
        raise ValueError(_MISSING)
    return Path(spec.origin).parent / "cases" / name


@contextmanager
def quietly() -> Iterator[Log]:
    """Keep ANDES off the terminal and out of NumPy's settings, and yield the warnings it logs."""
    logger, heard = logging.getLogger("andes"), BufferingHandler(sys.maxsize)
    before = logger.handlers, logger.propagate
    heard.setLevel(logging.WARNING)
    logger.handlers, logger.propagate = [heard], False
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            yield heard.buffer
    finally:
        logger.handlers, logger.propagate = before


def load(case: CaseFile, dynamics: CaseFile | None, demand: Demand) -> System:
    """Return a case at rest, without its own events, or say in a `ValueError` why there is none."""
    if _suffix(case) not in _FORMATS:
        raise ValueError(f"{case.name} is not a case: give a file ending in {', '.join(_FORMATS)}")
    if dynamics and _suffix(dynamics) not in _DYNAMIC_FORMATS:
        raise ValueError(
            f"{dynamics.name} is not a file of dynamic models: give one ending in "
            f"{', '.join(_DYNAMIC_FORMATS)}"
        )
    for file in filter(None, (case, dynamics)):
        if _suffix(file) == ".json":
            case_checks.refuse_foreign_json(*file)
    names = f"{case.name} with {dynamics.name}" if dynamics else case.name
    with quietly() as log, redirect_stdout(io.StringIO()), _without_collecting():
        system = _blank_system(demand)
        ledgers = _read_case(system, case, demand, log)
        if dynamics:
            ledgers += _read_dynamics(system, dynamics, log)
        for ledger in ledgers:
            system.notes += ledger.notes()
            system.warnings += ledger.warnings()
        case_checks.refuse_time_series(system, case.name)
        with _as_refusal(f"read {names}", log):
            _adapt(system, case)
            case_checks.note_defaults(system)
            if not system.setup():
                raise RuntimeError("its parts do not fit together")
        case_checks.refuse_incomplete(system, names)
        with _as_refusal(f"solve the power flow of {names}", log):
            is_solved = system.PFlow.run()
        case_checks.judge_power_flow(system, names, is_solved)
        with _as_refusal(f"start the dynamic models of {names}", log):
            system.TDS.init()
        case_checks.judge_start(system, names)
        unlike_psse = follow_block_diagrams(system, getattr(system, "dyr_dict", {}))
        case_checks.note_the_rest(system, case.name, unlike_psse)
    return system


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Pause the garbage collector, whose passes over ANDES's many new objects would find none."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _import() -> Any:
    try:
        import andes
    except ImportError:
        raise ValueError(_MISSING) from None
    folder = Path(andes.utils.paths.get_pycode_path())
    if not (folder / "__init__.py").exists():
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder.with_suffix(".lock")):  # a sweep's workers all arrive at once
            if not (folder / "__init__.py").exists():
                print(f"ANDES is generating its code in {folder}, once.", file=sys.stderr)
                blank = andes.System(no_undill=True, default_config=True, no_output=True)
                blank.prepare(quick=True, nomp=True)
    return andes


def _blank_system(demand: Demand) -> System:
    options = ["PQ.pq2z=0"]  # or demand would become an impedance outside its voltage limits
    for kind, keys in _SHARES.items():
        options += [f"PQ.{key}={int(kind == demand)}" for key in keys]
    system = _import().System(config_option=options, default_config=True, no_output=True)
    system.notes, system.warnings, system.converters, system.own_events = [], [], [], 0
    return system


def _read_case(system: System, case: CaseFile, demand: Demand, log: Log) -> list[Ledger]:
    if _suffix(case) != ".raw":
        _parse(system, case, log)
        if _suffix(case) == ".m":  # ANDES would take its impedances to be on 100 MVA
            system.Line.Sn.v[:] = [system.config.mva] * system.Line.n
        if not system.Bus.n:
            raise ValueError(f"ANDES finds no buses in {case.name}: check that it is a whole case")
        return []
    raw = tidy_raw(*case)
    _parse(system, CaseFile(case.name, raw.text.encode("ascii", "replace")), log)
    system.Line.u.v[:] = map(int, raw.statuses)
    # One arm of a three-winding transformer's star may come to nothing, which ANDES cannot solve.
    system.Line.x.v[:] = [x if abs(x) > 1e-7 else JUMPER_PU for x in system.Line.x.v]
    system.Line.report_corrections()  # which forgets that ANDES had put 1e-8 there
    for number, (bus, mw, mvar) in enumerate(raw.converters):
        idx, mva = f"converter {number}", system.config.mva
        power = {"p0": mw / mva, "q0": mvar / mva, "Vn": system.Bus.get("Vn", bus)}
        system.converters.append(system.add("PQ", {"idx": idx, "bus": bus, **power}))
        if demand != "power":  # which is for the case's demand alone
            shares = {"kpp": 100, "kpi": 0, "kpz": 0, "kqp": 100, "kqi": 0, "kqz": 0}
            system.add("ZIP", {"pq": idx, **shares})
    system.warnings += raw.warnings
    return [raw.ledger]


def _read_dynamics(system: System, dynamics: CaseFile, log: Log) -> list[Ledger]:
    if _suffix(dynamics) != ".dyr":
        _parse(system, dynamics, log)
        return []
    generators: list[Generator] = []
    for model in system.StaticGen.models.values():
        for row in range(model.n):
            name, model.subidx.v[row] = str(model.subidx.v[row]), len(generators) + 1
            mw, on = model.p0.v[row] * system.config.mva, bool(model.u.v[row])
            unit = Generator(model.bus.v[row], name, len(generators) + 1, mw, model.Sn.v[row], on)
            generators.append(unit)
    dyr = TidyDyr(*dynamics, generators, _dyr_formats(system))
    system.own_events += dyr.events
    if dyr.text:
        _parse(system, CaseFile(dynamics.name, dyr.text.encode()), log)
        _couple_second_shafts(system)
    return [dyr.ledger]


def _couple_second_shafts(system: System) -> None:
    """Give each cross-compound IEEEG1 its second machine, which ANDES reads and then forgets."""
    numbers = system.dyr_dict.get("IEEEG1", {}).get("ID2", ())
    for row, number in enumerate(numbers, start=system.IEEEG1.n - len(numbers)):
        if number:
            [system.IEEEG1.syn2.v[row]] = system.SynGen.find_idx("subidx", [number])


def _dyr_formats(system: System) -> dict[str, Format]:
    formats = {}
    for name, entry in _dyr_table().items():
        sought = {group for found in entry.get("find", {}).values() for group in found}
        formats[name] = Format(
            columns=entry["inputs"],
            model=entry["destination"],
            group=system.models[entry["destination"]].group,
            needs=sorted(sought - {"StaticGen", "Line"}),
            keeps_values=len(entry["outputs"]) > 1,
        )
    return formats


@cache
def _dyr_table() -> dict[str, Any]:
    """Return ANDES's own table of the models that it reads from a DYR."""
    import yaml  # type: ignore[import-untyped]  # it comes with ANDES

    text = (bundled("").parent / "io" / "psse-dyr.yaml").read_text(encoding="utf-8")
    return dict(yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)))


def _parse(system: System, file: CaseFile, log: Log) -> None:
    """Add what a file holds to a system, with ANDES's parser for its format."""
    from andes.io import json, matpower, psse, xlsx

    suffix = _suffix(file)
    parsers = {".raw": psse.read, ".dyr": psse.read_add, ".m": matpower.read}
    parsers |= {".xlsx": xlsx.read, ".json": json.read}
    with tempfile.TemporaryDirectory() as folder, _as_refusal(f"read {file.name}", log):
        (path := Path(folder, f"case{suffix}")).write_bytes(file.data)
        if not parsers[suffix](system, str(path)):
            raise RuntimeError("its parser gave up")
    said = (re.match("<(.*)> is not an existing model", record.getMessage()) for record in log)
    unknown = Counter(match[1] for match in said if match)
    system.warnings += [
        f"In {file.name}, the rows of {name} ({count:,}) are dropped: ANDES has no such model."
        for name, count in unknown.items()
    ]


@contextmanager
def _as_refusal(action: str, log: Log) -> Iterator[None]:
    """Turn whatever ANDES runs into, which may be any exception, into a refusal."""
    log.clear()
    try:
        yield
    except Exception as error:
        said = [record.getMessage() for record in log if record.levelno >= logging.ERROR]
        words = " ".join([*said[:1], f"{type(error).__name__}: {error}"]).split()
        owners = (frame.f_locals.get("self", "") for frame, _ in walk_tb(error.__traceback__))
        models = [owner.class_name for owner in owners if hasattr(owner, "num_params")]
        mend = "that each file is whole and of the kind that its name says"
        raise ValueError(
            f"ANDES cannot {action} ({' '.join(words)[:300]}): check "
            + (f"the values of each {models[-1]}" if models else mend)
        ) from None


def _suffix(file: CaseFile) -> str:
    return PureWindowsPath(file.name).suffix.lower()


def _adapt(system: System, case: CaseFile) -> None:
    """Disarm the case's events, and add a load at each bus through which power can be put in."""
    for model in system.TimedEvent.models.values():
        system.own_events += sum(map(bool, model.u.v))
        model.u.v[:] = [0] * model.n
    if _suffix(case) == ".raw":  # ANDES would leave its devices at 60 Hz
        for model in system.models.values():
            if "fn" in model.params:
                model.fn.v[:] = [system.config.freq] * len(model.fn.v)
                model.fn.default = system.config.freq  # for the meters that its set-up adds
    exciters = system.ESDC1A  # whose limiter is tied to bounds that ANDES never works out
    exciters.LA_lim.upper, exciters.LA_lim.lower = exciters.VRU, exciters.VRL
    for bus, kv in zip(system.Bus.idx.v, system.Bus.Vn.v, strict=True):
        system.add("PQ", {"idx": f"loadside {bus}", "bus": bus, "Vn": kv})
