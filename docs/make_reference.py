"""Writes the reference's generated pages: python docs/make_reference.py"""

import runpy
from pathlib import Path

DOCS = Path(__file__).parent
GENERATORS = {
    "scenario.md": "scenario.py",
    "api.md": "api.py",
    "command-line.md": "command_line.py",
}


def generate(name):
    return runpy.run_path(str(DOCS / "generators" / GENERATORS[name]))["page"]()


if __name__ == "__main__":
    for name in GENERATORS:
        (DOCS / "reference" / name).write_text(generate(name), encoding="utf-8")
