"""`loadside sweep` and `loadside tune`."""

import re
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from loadside.basics.errors import InputError
from loadside.cli.options import AsJson, Assignments, ScenarioName, open_scenario, print_json

Workers = Annotated[int | None, typer.Option(min=1, help="Local processes; one a core by default.")]


def sweep(
    scenario: ScenarioName,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Runs are saved here as they finish.")],
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,C", help="A key's values. Several give every combination."),
    ] = None,
    assignments: Assignments = None,
    seeds: Annotated[int, typer.Option(min=1, help="Replicates of each variant.")] = 1,
    workers: Workers = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
) -> None:
    """Run variants of a scenario on many seeds. The same command resumes."""
    from loadside.report.sweep_tables import Overview
    from loadside.scenarios.schema.overrides import parse_assignments
    from loadside.scenarios.schema.scenario import Scenario
    from loadside.sweeps import sweeping
    from loadside.sweeps.variants import share_out

    varied, fixed = _varied(vary or []), parse_assignments(assignments or [])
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
        raise typer.Exit(1)


def _varied(options: list[str]) -> dict[str, list[Any]]:
    from loadside.scenarios.schema.overrides import parse_value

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
        str, typer.Option(help="What to minimise: written in dip_hz, rise_hz and summary keys.")
    ] = "dip_hz + rise_hz + 0.5 * (allocation_ratio - 1)",
    param: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=LOW:HIGH", help="A range to search, in place of the usual ones."),
    ] = None,
    assignments: Assignments = None,
    budget: Annotated[int, typer.Option(min=2, help="Candidates to try.")] = 24,
    seeds: Annotated[int, typer.Option(min=1, help="Seeds on which each is tried.")] = 3,
    test_seeds: Annotated[int, typer.Option(min=1, help="Other seeds, for the report.")] = 10,
    workers: Workers = None,
    as_json: AsJson = False,
) -> None:
    """Search a controller's parameters on some seeds, and report on others."""
    import json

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
    with redirect_stdout(sys.stderr):
        base = open_scenario(scenario, assignments)
    counts: dict[str, Any] = {"budget": budget, "seeds": seeds, "test_seeds": test_seeds}
    found = tuning.tune(base, ranges or None, objective=objective, workers=workers, **counts)
    if as_json:
        test = intervals(found.test, ["variant"], ["objective", *HEADLINE]).to_json(
            orient="records"
        )
        print_json({"objective": objective, "best": found.best, "test": json.loads(test)})
    else:
        print(f"Minimising {objective}\n{found}")
