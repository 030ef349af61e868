"""`loadside list`, `init` and `study`: what ships with the package."""

import os
import runpy
from pathlib import Path
from typing import Annotated

import typer

from loadside.basics.errors import InputError
from loadside.scenarios import STARTER, builtin_files, describe, study_files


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
            print(f"  {name:<13}{describe(file)}")
    topologies = [layout.tag_of(kind, "topology") for kind in layout.options_for(Scenario, "comms")]
    print(f"Controllers, for controller.name\n  {', '.join(CONTROLLERS)}")
    print(f"Topologies, for comms.topology\n  {', '.join(topologies)}")


def init(
    file: Annotated[Path, typer.Argument(help="The file to write.")] = Path("scenario.toml"),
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
    except FileExistsError:
        raise InputError(f"{file} exists already: name another file") from None
    except OSError as error:
        raise InputError(f"{file} cannot be written: {error.strerror}") from None


def study(
    name: Annotated[str, typer.Argument(help="A study that `loadside list` shows.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where it writes; results/study-NAME by default."),
    ] = None,
    seeds: Annotated[
        int | None, typer.Option(min=2, help="Replicates of each variant, in place of its own.")
    ] = None,
    recording: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Measured frequency, for gb-2019 to draw.")
    ] = None,
    copy: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write its script here to edit, and stop.")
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
