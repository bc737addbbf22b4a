"""Make a site of pages that hold no Sphinx markup, so that a repository host can show them too.

The lists in index.md become the site's navigation, and a link to an example leads to its listing.
"""

import re
from pathlib import Path

from docutils import nodes
from reference_pages import GENERATED, reference_docnames, write_pages
from sphinx.application import Sphinx

EXAMPLES = Path(__file__).parents[2] / "examples"
LISTED_PAGE = re.compile(r"^- \[[^\]]+\]\(([\w-]+)\.md\)", re.MULTILINE)
EXAMPLE_LINK = re.compile(r"\]\(\.\./examples/(\w+)\.py\)")


def groups(index: str) -> dict[str, list[str]]:
    """The pages that are listed under each second-level heading."""
    sections = index.split("\n## ")[1:]
    return {section.partition("\n")[0]: LISTED_PAGE.findall(section) for section in sections}


def _toctree(docnames: list[str], *options: str) -> str:
    return "\n".join(["", "```{toctree}", *options, *docnames, "```", ""])


def _add_navigation(app: Sphinx, docname: str, source: list[str]) -> None:
    if docname == "index":
        for caption, pages in groups(source[0]).items():
            if caption == "Reference":
                pages[1:1] = reference_docnames()
            source[0] += _toctree(pages, ":hidden:", f":caption: {caption}")


def _link_to_listings(app: Sphinx, docname: str, source: list[str]) -> None:
    source[0] = EXAMPLE_LINK.sub(rf"]({GENERATED}/examples/\1.rst)", source[0])


def _listing(example: Path) -> str:
    path = f"/../examples/{example.name}"
    return (
        f":orphan:\n\n{example.name}\n{'=' * len(example.name)}\n\n"
        f"This is one of the :doc:`examples </examples>`. :download:`Download it <{path}>`.\n\n"
        f".. literalinclude:: {path}\n   :language: python\n"
    )


def _write_listings(app: Sphinx) -> None:
    listings = {example.stem: _listing(example) for example in EXAMPLES.glob("*.py")}
    write_pages(app.srcdir / GENERATED / "examples", listings)


def _link_pictures(app: Sphinx, doctree: nodes.document, docname: str) -> None:
    """Let a click open a picture by itself, since wide diagrams shrink to fit the page."""
    for image in list(doctree.findall(nodes.image)):
        _, copied_as = app.env.images[image["uri"]]
        image.replace_self(nodes.reference("", "", image.deepcopy(), refuri=f"_images/{copied_as}"))


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _write_listings)
    app.connect("source-read", _add_navigation)
    app.connect("source-read", _link_to_listings)
    app.connect("doctree-resolved", _link_pictures)
