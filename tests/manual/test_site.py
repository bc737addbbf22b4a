"""The manual's site lists every page and example, and describes every public name."""

import subprocess
import sys

import pytest
from sphinx.util.inventory import InventoryFile
from support import ROOT

import flowgraph as fg

DOCS = ROOT / "docs"


def test_the_index_lists_every_page():
    index = (DOCS / "index.md").read_text("utf-8")
    pages = {path.name for path in DOCS.glob("*.md")} - {"index.md"}
    assert [page for page in pages if f"]({page})" not in index] == []


def test_the_page_of_examples_lists_every_one():
    page = (DOCS / "examples.md").read_text("utf-8")
    examples = [path.name for path in ROOT.glob("examples/*.*") if not path.name.startswith(".")]
    assert [name for name in examples if f"](../examples/{name})" not in page] == []


@pytest.mark.slow
def test_the_site_builds_without_warnings_and_describes_the_public_names(tmp_path):
    command = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", DOCS, tmp_path]
    built = subprocess.run(command, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr

    inventory = InventoryFile.loads((tmp_path / "objects.inv").read_bytes(), uri="").data
    described = {name for kind in inventory if kind.startswith("py:") for name in inventory[kind]}
    public = {
        f"{module.__name__}.{name}"
        for module in (fg, fg.nodes, fg.architectures)
        for name in module.__all__
    }
    assert public - described == {"flowgraph.nodes", "flowgraph.architectures"}
    last_names = {name.rpartition(".")[2] for name in described}
    assert {"ControlLaw", "Forecast", "Placed", "Replay", "Report", "TimedSimulation"} <= last_names
    assert {"flowgraph.Graph.add", "flowgraph.Realization.to_scipy"} <= described
    assert not {"flowgraph.Graph.contents", "flowgraph.Realization.with_matrices"} & described
