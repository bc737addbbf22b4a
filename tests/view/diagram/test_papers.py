"""Figures for papers: mathematics in labels, and TikZ that pdflatex compiles."""

import os
import shutil
import subprocess
from xml.etree import ElementTree

import pytest
from everyday_graphs import gated_kalman, givens, pid, written

import flowgraph as fg
from flowgraph import architectures
from flowgraph.model.operators.apply import INFIX, SIGNS
from flowgraph.view.diagram.text import SYMBOLS

FORMULAS = [
    r"$\hat{x}_{k|k-1}$",
    r"$\sqrt{Q}$ noise",
    r"$\frac{1}{1-z^{-1}}$",
    r"$e^{j\omega}$",
    "$M'_k$",
]
PLAIN = [
    *("$5 or $6", "$a$b", "$x_$", "$x_a_b$", "${$", r"$\input{x}$", r"$\sqrt\sqrt x$", "$a % b$"),
    *("a_b^c & 50% #1 ~{}", r"\end{document}", "[1]*--'`\"<>|", "Ærø é ñ ç 漢", "\n*x", "^^5c"),
]


def with_inputs(names):
    graph = fg.Graph()
    for name in names:
        graph.input(name)
    return graph


def far_apart():
    """A graph that is wider than any length in TeX."""
    graph = with_inputs("uv")
    graph.place("u", 0, 0)
    graph.place("v", 1000, 0)
    return graph


def svg_text(name):
    root = ElementTree.fromstring(fg.draw(with_inputs([name])).svg)
    return "".join(element.text for element in root.iterfind(".//{*}text")).removeprefix("graph")


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("$x_1$", "x₁"),
        (r"$\alpha_{k+1}$", "\N{GREEK SMALL LETTER ALPHA}ₖ₊₁"),
        (r"gain $\sqrt{\Lambda}$", "gain √Λ"),
        ("$B_Q^{-1}$", "BQ⁻¹"),
    ],
)
def test_a_label_between_dollars_is_mathematics(name, shown):
    assert svg_text(name) == shown


@pytest.mark.parametrize("name", [name for name in PLAIN if "\n" not in name])
def test_other_text_comes_out_as_typed(name):
    assert svg_text(name) == name


@pytest.fixture
def typeset(tmp_path):
    if not shutil.which("pdflatex") and not os.environ.get("FLOWGRAPH_REQUIRE_LATEX"):
        pytest.skip("TikZ is not compiled, since there is no pdflatex on PATH")

    def compiled(diagram):
        """The text of the .tex file, once it has made one page without a complaint."""
        path = diagram.save(tmp_path / "figure.tex")
        command = ["pdflatex", "-halt-on-error", "-no-shell-escape", path.name]
        run = subprocess.run(
            command, cwd=tmp_path, stdin=subprocess.DEVNULL, capture_output=True, text=True
        )
        assert "Output written on figure.pdf (1 page" in run.stdout, run.stdout[-1500:]
        log = (tmp_path / "figure.log").read_text("latin-1")
        assert "Missing character" not in log
        assert "Warning" not in log
        return path.read_text("ascii")

    return compiled


@pytest.mark.slow
def test_every_sign_and_any_name_compiles(typeset):
    signs = sorted({*SIGNS.values(), *INFIX.values(), *SYMBOLS.values(), "∅ v r² ⋮ ⊙ ● ↑↓ ᵀᴴ b₀₁"})
    source = typeset(fg.draw(with_inputs([*FORMULAS, *PLAIN, " ".join(signs)])))
    assert all(formula.partition(" ")[0] in source for formula in FORMULAS)
    assert source.count("U+") == 1  # for the Chinese character alone
    assert source.count(r"\end{document}") == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "draw",
    [
        lambda: fg.draw(written(gated_kalman), direction="RL"),
        lambda: fg.draw(written(pid), view="classical", highlight=["sum"]),
        lambda: fg.draw(written(givens)),
        lambda: fg.draw(fg.Simulation(architectures.norm_filter(), {"x": [1, 2]}), view="petri"),
        lambda: fg.draw(far_apart()),
    ],
)
def test_pictures_compile_and_hold_every_shape_and_line(draw, typeset):
    diagram = draw()
    assert typeset(diagram).count("\\draw") >= diagram.dot.source.count(" -> ")
