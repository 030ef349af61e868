"""The arguments that several subcommands share."""

import json
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from loadside.scenarios.schema.scenario import Scenario

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A built-in name, or a TOML file.")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a setting, as in comms.reach=5."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


def open_scenario(name: str, assignments: list[str] | None) -> "Scenario":
    """Load a scenario with its `--set` overrides."""
    from loadside.scenarios.schema.overrides import parse_assignments
    from loadside.scenarios.schema.scenario import Scenario

    return Scenario.load(name, parse_assignments(assignments or []))


def print_json(content: object) -> None:
    """Print strict JSON, which has no NaN."""
    print(json.dumps(content, indent=2, allow_nan=False))
