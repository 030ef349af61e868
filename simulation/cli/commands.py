"""The subcommands. Each imports what it needs when it runs, so that help is quick."""

import json
import os
import re
import runpy
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from loadside.basics.errors import InputError
from loadside.scenarios import STARTER, builtin_files, describe, study_files

if TYPE_CHECKING:
    from loadside.scenarios.schema.scenario import Scenario

ScenarioName = Annotated[str, Argument(metavar="SCENARIO", help="A built-in name, or a TOML file.")]
Assignments = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a setting, as in comms.reach=5."),
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Workers = Annotated[
    int | None, Option(min=1, metavar="N", help="Processes; by default one for each core.")
]


def _open_scenario(name: str, assignments: list[str] | None) -> "Scenario":
    """Load a scenario with its `--set` overrides."""
    from loadside.scenarios.schema.scenario import Scenario

    return Scenario.load(name, _overrides(assignments or []))


def _overrides(assignments: list[str]) -> dict[str, Any]:
    from loadside.scenarios.schema.tables import parse_assignments

    overrides = parse_assignments(assignments)
    _warn_of_repeats("--set", assignments)
    return overrides


def _warn_of_repeats(flag: str, options: list[str]) -> None:
    """Name each `KEY=...` that a later one replaces. Scripts rely on that, so it is no error."""
    last = {option.partition("=")[0].strip(): option for option in options}
    for option in options:
        if (later := last[option.partition("=")[0].strip()]) != option:
            _warn(f"{flag} {option} has no effect, since {flag} {later} comes after it.")


def _warn(text: str) -> None:
    print(f"Warning: {text}", file=sys.stderr)


def _print_json(content: object) -> None:
    """Print strict JSON, which has no NaN."""
    print(json.dumps(content, indent=2, allow_nan=False))


def run(
    scenario: ScenarioName,
    assignments: Assignments = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Save traces, figures and a report here.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Simulate a scenario, and print its summary."""
    from loadside.results.saving import check_replaceable
    from loadside.run import simulate

    if out:
        check_replaceable(out)  # before the run, not after it
    with redirect_stdout(sys.stderr if as_json else sys.stdout):  # a user's controller may print
        result = simulate(_open_scenario(scenario, assignments))
    if not as_json:
        print(result.summary, flush=True)
    if out:
        result.save(out)
    if as_json:
        _print_json(result.summary)
    elif out:
        print(f"\nSaved in {out}. Open {out / 'report.html'}")
    else:
        print("\nNothing was saved: --out DIR keeps the traces, figures and a report.")


def check(scenario: ScenarioName, assignments: Assignments = None, as_json: AsJson = False) -> None:
    """Advise before a run: stability, the largest gain, capacity and connectivity."""
    from loadside import advice

    with redirect_stdout(sys.stderr):
        found = advice.check(_open_scenario(scenario, assignments))
    if as_json:
        _print_json(found)
    else:
        print(found)


def qualify(
    scenario: ScenarioName,
    product: Annotated[
        str,
        Option(
            metavar="NAME",
            help="fcr-n, fcr-d-up, fcr-d-down, static-fcr-d-up, static-fcr-d-down or ffr.",
        ),
    ],
    assignments: Assignments = None,
    seeds: Annotated[int, Option(metavar="N", help="Seeds on which it must pass.")] = 4,
    out: Annotated[Path | None, Option(metavar="DIR", help="Save a report here.")] = None,
    as_json: AsJson = False,
) -> None:
    """Play the Nordic tests of a reserve to a fleet, and say how many MW it could sell."""
    from loadside.reserves import qualification
    from loadside.results.saving import check_replaceable

    if out:
        check_replaceable(out, qualification.MANIFEST)  # before the tests, not after them
    with redirect_stdout(sys.stderr if as_json else sys.stdout):  # a user's controller may print
        found = qualification.qualify(_open_scenario(scenario, assignments), product, seeds=seeds)
    if out:
        found.save(out)
    if as_json:
        _print_json(qualification.as_plain_values(found))
    elif out:
        print(f"{found}\n\nSaved in {out}. Open {out / 'report.html'}")
    else:
        print(f"{found}\n\nNothing was saved: --out DIR writes a report with figures.")


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A saved run or sweep.")],
    csv: Annotated[
        Path | None, Option(metavar="DIR", help="Export its tables here as CSV instead.")
    ] = None,
) -> None:
    """Make the report of a saved run or sweep again."""
    from loadside.result import Result
    from loadside.results.saving import add_files, export_csv
    from loadside.scenarios.readers.files import InputFile
    from loadside.scenarios.schema.sources import parse_scenario
    from loadside.sweeps.store import MANIFEST, load_sweep

    if (folder / MANIFEST).exists():
        from loadside.report.sweep_page import sweep_files

        runs, vary = load_sweep(folder)
        if csv:
            export_csv({"runs": runs}, csv)
        else:
            settings = parse_scenario(InputFile.read(folder / "scenario.toml"))
            add_files(folder / MANIFEST, sweep_files(runs, vary, settings))
    elif csv:
        Result.load(folder).to_csv(csv)
    else:
        from loadside.report.run_page import report_files

        add_files(folder / "summary.json", report_files(Result.load(folder)))
    print(f"Wrote {csv or folder / 'report.html'}")


def compare(
    folders: Annotated[list[Path], Argument(metavar="A B ...", help="Saved runs.")],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Also write a page here, and its figures.")
    ] = None,
) -> None:
    """Lay saved runs side by side, with the settings that differ."""
    from loadside.report.comparing import as_page, as_text, is_comparison
    from loadside.report.pages import Gallery
    from loadside.result import Result
    from loadside.results.saving import exporting, replacing_file

    results = {str(folder): Result.load(folder) for folder in folders}
    if len(results) < 2:
        raise InputError("there is only one run to compare: name two or more saved runs")
    if out and out.suffix.lower() not in (".html", ".htm"):
        out /= "report.html"
    if out and out.exists() and not (out.is_file() and is_comparison(out.read_bytes())):
        raise InputError(f"{out} exists, and is not an earlier comparison: name another file")
    print(as_text(results))
    if out:
        gallery, figures = Gallery(), out.with_name(f"{out.stem}-figures")
        page = as_page(results, gallery)
        with exporting(figures) as draft:
            for name, image in gallery.files.items():
                (draft / name).write_bytes(image)
        with replacing_file(out) as draft:
            draft.write_text(page, encoding="utf-8")
        print(f"\nWrote {out}, and its figures in {figures}")
    else:
        print("\n--out FILE.html also draws them.")


def sweep(
    scenario: ScenarioName,
    out: Annotated[Path, Option(metavar="DIR", help="Runs are saved here as they finish.")],
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY=A,B,C", help="A key's values. Several give every combination."),
    ] = None,
    assignments: Assignments = None,
    seeds: Annotated[int, Option(min=1, metavar="N", help="Seeds for each variant.")] = 1,
    workers: Workers = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
) -> None:
    """Run variants of a scenario on many seeds. The same command resumes."""
    from loadside.report.sweep_tables import Overview
    from loadside.scenarios.schema.scenario import Scenario
    from loadside.sweeps import sweeping
    from loadside.sweeps.variants import share_out

    varied, fixed = _varied(vary or []), _overrides(assignments or [])
    if both := varied.keys() & fixed.keys():
        raise InputError(f"{both.pop()} is in both --set and --vary: drop one")
    fixed, variants = share_out(fixed, varied)
    base = Scenario.load(scenario, fixed)
    runs = sweeping.sweep(
        base, variants, seeds=seeds, out=out, workers=workers, scheduler=scheduler
    )
    print(Overview(runs, list(runs.columns[: runs.columns.get_loc("seed")])))
    print(f"\nSaved in {out}. Open {out / 'report.html'}")
    if len(errors := runs["error"].dropna()):
        count = f"{len(errors):,} of {len(runs):,}"
        print(f"Error: {count} failed. The first: {errors.iloc[0]}", file=sys.stderr)
        raise Exit(1)


def _varied(options: list[str]) -> dict[str, list[Any]]:
    from loadside.scenarios.schema.tables import parse_value

    varied = {}
    for option in options:
        key, _, text = (part.strip() for part in option.partition("="))
        pieces, depth = [""], 0
        for token in re.findall(r""""[^"]*"|'[^']*'|.""", text):
            depth += (token in ("[", "{")) - (token in ("]", "}"))
            if token == "," and not depth:
                pieces.append("")
            else:
                pieces[-1] += token
        if key in varied or not all(piece.strip() for piece in pieces):
            fault = "the key comes twice" if key in varied else "a value is empty"
            raise InputError(f"--vary {option}: {fault}: write it as comms.reach=0,1,5")
        varied[key] = [parse_value(piece) for piece in pieces]
    return varied


def tune(
    scenario: ScenarioName,
    objective: Annotated[
        str, Option(help="What to minimise, in the summary's keys.")
    ] = "dip_hz + rise_hz + 0.5 * (allocation_ratio - 1)",
    param: Annotated[
        list[str] | None,
        Option(metavar="KEY=LOW:HIGH", help="A range to search, in place of the usual ones."),
    ] = None,
    assignments: Assignments = None,
    budget: Annotated[int, Option(min=2, metavar="N", help="Candidates to try.")] = 24,
    seeds: Annotated[int, Option(min=1, metavar="N", help="Seeds on which each is tried.")] = 3,
    test_seeds: Annotated[
        int, Option(min=1, metavar="N", help="Other seeds, for the report.")
    ] = 10,
    workers: Workers = None,
    as_json: AsJson = False,
) -> None:
    """Search a controller's parameters on some seeds, and report on others."""
    from loadside.results.statistics import HEADLINE, intervals
    from loadside.sweeps import tuning

    ranges = {}
    for option in param or []:
        key, _, span = option.partition("=")
        try:
            low, high = map(float, span.split(":"))
        except ValueError:
            raise InputError(f"--param {option}: write it as controller.rho=0.001:0.01") from None
        ranges[key.strip()] = low, high
    _warn_of_repeats("--param", param or [])
    counts: dict[str, Any] = {"budget": budget, "seeds": seeds, "test_seeds": test_seeds}
    with redirect_stdout(sys.stderr):
        base = _open_scenario(scenario, assignments)
        found = tuning.tune(base, ranges or None, objective=objective, workers=workers, **counts)
    if as_json:
        means = intervals(found.test, ["variant"], ["objective", *HEADLINE])
        test = json.loads(means.to_json(orient="records"))
        _print_json({"objective": objective, "best": found.best, "test": test})
    else:
        print(f"Minimising {objective}\n{found}")


def recording(
    file: Annotated[str, Argument(metavar="FILE", help="CSV, text, xlsx, Parquet or zip.")],
    column: Annotated[
        str | None, Option(metavar="NAME", help="The heading of frequency, or its position from 1.")
    ] = None,
    nominal_hz: Annotated[
        float | None, Option(metavar="HZ", help="What deviations are measured from: 50 or 60.")
    ] = None,
    unit: Annotated[str | None, Option(metavar="Hz|mHz|pu", help="The unit of frequency.")] = None,
    time_column: Annotated[
        str | None, Option(metavar="NAME", help="The heading of time, or its position from 1.")
    ] = None,
    day_first: Annotated[
        bool | None, Option("--day-first/--month-first", help="How to read 01/03/2016.")
    ] = None,
    timezone: Annotated[
        str | None, Option(metavar="ZONE", help="The zone of the file's clock, as Europe/London.")
    ] = None,
    interval_s: Annotated[
        float | None, Option(metavar="S", help="The time between rows, in place of the file's.")
    ] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="A workbook's sheet.")] = None,
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="A text file's encoding, as cp1251.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Read a recording of frequency, and say what it holds. An error names any option needed."""
    from loadside.scenarios.readers.recordings.quality import time_text
    from loadside.scenarios.readers.recordings.reading import read_frequency

    read = read_frequency(
        file,
        column=column,
        nominal_hz=nominal_hz,
        unit=unit,
        time_column=time_column,
        day_first=day_first,
        timezone=timezone,
        interval_s=interval_s,
        sheet=sheet,
        encoding=encoding,
    )
    summary = read.summary
    if as_json:
        _print_json(summary)
        return
    lines = {
        "Column": f"{summary['column']}, on a {read.nominal_hz:g} Hz grid",
        "Time": ", ".join(summary["time_columns"]) or "evenly spaced, as given",
        "Rows": f"{summary['rows']:,}, every {summary['interval_s']:.6g} s",
        "Missing": f"{summary['missing']:,}",
        "From": time_text(read.table, 0),
        "To": time_text(read.table, summary["duration_s"]),
        "Lowest": f"{summary['min_hz']:.4f} Hz at {time_text(read.table, summary['min_at_s'])}",
        "Highest": f"{summary['max_hz']:.4f} Hz at {time_text(read.table, summary['max_at_s'])}",
    }
    for label, text in lines.items():
        print(f"{label:9}{text}")
    for label, remarks in (("Note", summary["notes"]), ("Warning", read.warnings)):
        for remark in remarks:
            print(f"{label}: {remark}")


def list_built_ins() -> None:
    """List the built-in scenarios, studies, controllers and topologies."""
    from loadside.agents.controllers.builtin import CONTROLLERS
    from loadside.scenarios.schema import layout
    from loadside.scenarios.schema.scenario import Scenario

    for title, files in (
        ("Scenarios, for run", builtin_files()),
        ("Studies, for study", study_files()),
    ):
        print(title)
        for name, file in files.items():
            print(f"  {name:<15}{describe(file)}")
    topologies = [layout.tag_of(kind, "topology") for kind in layout.options_for(Scenario, "comms")]
    print(f"Controllers, for controller.name\n  {', '.join(CONTROLLERS)}")
    print(f"Topologies, for comms.topology\n  {', '.join(topologies)}")


def init(
    file: Annotated[Path, Argument(help="The file to write.")] = Path("scenario.toml"),
) -> None:
    """Write a commented scenario to start from."""
    file = file / "scenario.toml" if file.is_dir() else file
    _copy(STARTER, file)
    print(f"Wrote {file}. Edit it, then: loadside run {file}")


def _copy(source: Path, file: Path) -> None:
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("xb") as copy:
            copy.write(source.read_bytes())
    except FileExistsError as error:  # or else a file stands where its folder should be
        raise InputError(f"{error.filename} exists already: name another file") from None
    except OSError as error:
        raise InputError(f"{file} cannot be written: {error.strerror}") from None


def study(
    name: Annotated[str, Argument(help="A study that `loadside list` shows.")],
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Where it writes; results/study-NAME by default."),
    ] = None,
    seeds: Annotated[
        int | None, Option(min=2, metavar="N", help="Seeds to run, in place of its own number.")
    ] = None,
    recording: Annotated[
        Path | None, Option(metavar="FILE", help="Measured frequency, for gb-2019 to draw.")
    ] = None,
    copy: Annotated[
        Path | None, Option(metavar="FILE", help="Write its script here to edit, and stop.")
    ] = None,
) -> None:
    """Run a built-in study, which writes tables and figures."""
    import inspect

    from loadside.results.saving import files_in, replacing, write_manifest

    files = study_files()
    if name not in files:
        raise InputError(f"there is no study called {name}: choose from {', '.join(files)}")
    if copy:
        _copy(files[name], copy)
        print(f"Wrote {copy}. Edit it, then: python {copy}")
        for flag, value in (("--out", out), ("--seeds", seeds), ("--recording", recording)):
            if value:
                _warn(f"{flag} has no effect with --copy, which runs nothing: edit the script.")
        return
    os.environ.setdefault("MPLBACKEND", "agg")  # a study only saves its figures
    main = runpy.run_path(str(files[name]))["main"]
    options = {key: value for key, value in (("seeds", seeds), ("recording", recording)) if value}
    if unused := options.keys() - inspect.signature(main).parameters.keys():
        raise InputError(f"the study {name} has no use for --{unused.pop()}: leave it out")
    out = out or Path("results") / f"study-{name}"
    with replacing(out, "study.json") as draft:
        main(draft, **options)
        written = files_in(draft)
        write_manifest(draft / "study.json", {"study": name}, written)
    print(f"\nSaved in {out}: {', '.join(written)}")


COMMANDS: dict[str, Callable[..., None]] = {
    command.__name__: command
    for command in (run, check, sweep, tune, qualify, study, compare, report, recording)
} | {"list": list_built_ins, "init": init}
