"""The docs, the examples and the command line do what they say."""

import re
import runpy

import matplotlib.pyplot as plt
import pytest
from support import ROOT

import flowgraph as fg
from flowgraph.cli import main

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
TEXTS = {name: path.read_text("utf-8") for name, path in PAGES.items()}
BLOCK = re.compile(r"```python\n(.*?)```\n(?:```text\n(.*?)```)?", re.DOTALL)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("page", [name for name, text in TEXTS.items() if BLOCK.search(text)])
def test_each_block_prints_what_the_page_shows(page, capsys):
    names = {"__name__": "__main__"}
    for code, shown in BLOCK.findall(TEXTS[page]):
        exec(compile(code, page, "exec"), names)
        assert capsys.readouterr().out == shown


def test_links_lead_somewhere():
    for name, text in TEXTS.items():
        for target in re.findall(r"\]\(([^)#]+)", text):
            assert (PAGES[name].parent / target).exists(), f"{name}: {target}"


def test_links_to_headings_find_them():
    for name, text in TEXTS.items():
        for page, anchor in re.findall(r"\]\(([^)#]*)#([^)]+)\)", text):
            headings = re.findall(r"^#+ (.*)", TEXTS[page.split("/")[-1] or name], re.MULTILINE)
            anchors = {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}
            assert anchor in anchors, f"{name}: {page}#{anchor}"


@pytest.mark.parametrize("module", [fg, fg.nodes, fg.architectures])
def test_every_public_name_exists_and_is_documented(module):
    code = " ".join(re.findall(r"`[^`\n]+`", "".join(TEXTS.values())))
    for name in module.__all__:
        assert getattr(module, name).__doc__
        assert re.search(rf"\b{name}\b", code), name


@pytest.mark.slow
@pytest.mark.parametrize("example", sorted(path.name for path in ROOT.glob("examples/*.py")))
def test_each_example_prints_and_draws(example, capsys, tmp_path):
    runpy.run_path(str(ROOT / "examples" / example), run_name="__main__")
    assert capsys.readouterr().out
    assert list(tmp_path.glob("*.png"))


@pytest.mark.slow
def test_the_demo(capsys, tmp_path):
    assert main(["demo", "-o", "out"]) == 0
    printed = capsys.readouterr().out
    assert (
        printed.index("M.next, Bo, Do =") < printed.index("Do = [[1.414]]") < printed.index("Nile")
    )
    for expected in ("1118.311462", "log-likelihood: -641.585578", "third", "Yn = 1.732051"):
        assert expected in printed
    assert len(list(tmp_path.glob("out/*"))) == 7


def test_the_demo_explains_a_folder_that_it_cannot_make(capsys, tmp_path):
    (tmp_path / "taken").touch()
    assert main(["demo", "-o", "taken"]) == 1
    assert "Choose another folder" in capsys.readouterr().err
