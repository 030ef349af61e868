"""The commands on one scenario, and on saved runs."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from loadside.basics.errors import InputError
from loadside.cli.options import AsJson, Assignments, ScenarioName, open_scenario, print_json


def run(
    scenario: ScenarioName,
    assignments: Assignments = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save traces, figures and a report here.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Simulate a scenario, and print its summary."""
    from loadside.results.saving import check_replaceable
    from loadside.run import simulate

    if out:
        check_replaceable(out)  # before the run, not after it
    with redirect_stdout(sys.stderr if as_json else sys.stdout):  # a user's controller may print
        result = simulate(open_scenario(scenario, assignments))
    if not as_json:
        print(result.summary, flush=True)
    if out:
        result.save(out)
    if as_json:
        print_json(result.summary)
    elif out:
        print(f"\nSaved in {out}. Open {out / 'report.html'}")
    else:
        print("\nNothing was saved: --out DIR keeps the traces, figures and a report.")


def check(scenario: ScenarioName, assignments: Assignments = None, as_json: AsJson = False) -> None:
    """Advise without simulating: stability, the largest gain, capacity and connectivity."""
    from loadside import advice

    with redirect_stdout(sys.stderr):
        found = advice.check(open_scenario(scenario, assignments))
    if as_json:
        print_json(found)
    else:
        print(found)


def qualify(
    scenario: ScenarioName,
    product: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="fcr-n, fcr-d-up, fcr-d-down, static-fcr-d-up, static-fcr-d-down or ffr.",
        ),
    ],
    assignments: Assignments = None,
    seeds: Annotated[int, typer.Option(metavar="N", help="Seeds on which it must pass.")] = 4,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Save a report here.")] = None,
    as_json: AsJson = False,
) -> None:
    """Play the Nordic tests of a reserve to a fleet, and say how many MW it could sell."""
    from loadside.reserves import qualification
    from loadside.results.saving import check_replaceable

    if out:
        check_replaceable(out, qualification.MANIFEST)  # before the tests, not after them
    with redirect_stdout(sys.stderr if as_json else sys.stdout):  # a user's controller may print
        found = qualification.qualify(open_scenario(scenario, assignments), product, seeds=seeds)
    if out:
        found.save(out)
    if as_json:
        print_json(qualification.as_plain_values(found))
    elif out:
        print(f"{found}\n\nSaved in {out}. Open {out / 'report.html'}")
    else:
        print(f"{found}\n\nNothing was saved: --out DIR writes a report with figures.")


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A saved run or sweep.")],
    csv: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Export its tables here as CSV instead.")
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
    folders: Annotated[list[Path], typer.Argument(metavar="A B ...", help="Saved runs.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a page here, and its figures.")
    ] = None,
) -> None:
    """Lay saved runs side by side, with the settings that differ."""
    from loadside.report.comparing import as_page, as_text
    from loadside.report.pages import Gallery
    from loadside.result import Result
    from loadside.results.saving import exporting, replacing_file

    results = {str(folder): Result.load(folder) for folder in folders}
    if len(results) < 2:
        raise InputError("there is only one run to compare: name two or more saved runs")
    if out and out.suffix.lower() not in (".html", ".htm"):
        out /= "report.html"
    if (
        out
        and out.exists()
        and not (out.is_file() and b"runs, side by side</title>" in out.read_bytes())
    ):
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
