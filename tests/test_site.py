"""The site's build, which `make test` runs on the manual, stops at each kind of fault."""

from pathlib import Path

import pytest
from mkdocs.commands.build import build
from mkdocs.config import load_config
from mkdocs.exceptions import Abort

ROOT = Path(__file__).parents[1]


@pytest.fixture
def site(tmp_path):
    """Build one page under the manual's settings, and return its HTML."""

    def site(text):
        (tmp_path / "docs").mkdir(exist_ok=True)
        (tmp_path / "docs/index.md").write_text(f"# Title\n\n{text}\n", encoding="utf-8")
        places = {"docs_dir": str(tmp_path / "docs"), "site_dir": str(tmp_path / "site")}
        build(load_config(str(ROOT / "mkdocs.yml"), nav=["index.md"], **places))
        return (tmp_path / "site/index.html").read_text(encoding="utf-8")

    return site


def test_a_sound_page_has_equations_and_search_and_loads_nothing_from_elsewhere(site, tmp_path):
    page = site("[Up](#title) $x < y$\n\n$$\n\\frac{a}{b}\n$$")
    assert page.count("<math") == 2
    assert "<mfrac>" in page
    assert "Title" in (tmp_path / "site/search/search_index.json").read_text(encoding="utf-8")
    loaded = [tag for tag in page.split("<") if tag.startswith(("script", "link", "img"))]
    assert loaded
    assert not [tag for tag in loaded if "//" in tag.partition(">")[0]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[Gone](gone.md)", "gone.md"),
        ("[Gone](index.md#gone)", "#gone"),
        ("$\\gone x$", "\\gone is not known"),
    ],
)
def test_a_fault_stops_the_build(site, caplog, text, words):
    with pytest.raises(Abort):
        site(text)
    assert words in caplog.text
