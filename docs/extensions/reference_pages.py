"""Write the reference from the docstrings, a page for each topic, and link the manual to it."""

import inspect
import re
from functools import cache
from pathlib import Path

from docutils import nodes
from public_names import public_objects, result_classes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.pycode import ModuleAnalyzer

GENERATED = "generated"

# A name goes to the topic with the longest prefix of the module that defines it.
TOPICS = {
    "Graphs and errors": ["model", "architectures.signal_flow"],
    "Running": ["scheduler", "algorithms.trials", "algorithms.backward"],
    "Pictures": ["view"],
    "Structured matrices": ["algorithms.matrices"],
    "Systems and control": ["algorithms", "systems"],
    "Estimation": ["algorithms.estimation", "systems.gaussian"],
    "Hardware": ["algorithms.hardware", "scheduler.timing"],
    "Files": ["files"],
}
LIBRARIES = {"flowgraph.nodes": "Nodes", "flowgraph.architectures": "Architectures"}

# The pages whose tables list the names of a module in their first column.
CATALOGUES = {"reference": "fg", "nodes": "nodes", "architectures": "architectures"}

# What a class inherits from these is Python's to describe.
FOREIGN_BASES = "object, BaseException, tuple, dict, Mapping, Sequence"


def _described() -> dict[str, object]:
    return public_objects() | result_classes()


def _topic(name: str, subject: object) -> str:
    if library := LIBRARIES.get(name.rpartition(".")[0]):
        return library
    module = subject.__module__.removeprefix("flowgraph.")
    fitting = {
        prefix: topic
        for topic, prefixes in TOPICS.items()
        for prefix in prefixes
        if module.startswith(prefix)
    }
    if not fitting:
        raise LookupError(f"{name} has no page. Add '{module}' to TOPICS in {__file__}.")
    return fitting[max(fitting, key=len)]


def names_by_topic() -> dict[str, list[str]]:
    """The full names that each page of the reference describes."""
    pages: dict[str, list[str]] = {topic: [] for topic in [*TOPICS, *LIBRARIES.values()]}
    for name, subject in _described().items():
        pages[_topic(name, subject)].append(name)
    return pages


def _stem(topic: str) -> str:
    return topic.lower().replace(" ", "-")


def reference_docnames() -> list[str]:
    return [f"{GENERATED}/reference/{_stem(topic)}" for topic in names_by_topic()]


def _private_attributes(cls: type) -> list[str]:
    """Those with `:meta private:` within a line, where autodoc does not look for it."""
    docs = ModuleAnalyzer.for_module(cls.__module__).find_attr_docs()
    return [
        attribute
        for (owner, attribute), lines in docs.items()
        if owner == cls.__name__ and any(":meta private:" in line for line in lines)
    ]


def _entry(name: str) -> str:
    subject = _described()[name]
    if not inspect.isclass(subject):
        return f".. autofunction:: {name}\n"
    if name.startswith("flowgraph.nodes."):  # A library node's methods are for the engines.
        return f".. autoclass:: {name}\n"
    return (
        f".. autoclass:: {name}\n"
        "   :members:\n"
        f"   :inherited-members: {FOREIGN_BASES}\n"
        f"   :exclude-members: {', '.join(_private_attributes(subject))}\n"
    )


def _overview(names: list[str]) -> str:
    """A table of the names, each with the first paragraph of its docstring."""
    lines = [".. list-table::", ""]
    for name in names:
        summary = inspect.getdoc(_described()[name]).partition("\n\n")[0].replace("\n", " ")
        lines += [f"   * - `~{name}`", f"     - {summary}"]
    return "\n".join([*lines, ""])


def _page(topic: str, names: list[str]) -> str:
    public = [name for name in names if name in public_objects()]
    results = [name for name in names if name in result_classes()]
    parts = [f"{topic}\n{'=' * len(topic)}\n", _overview(names)]
    parts += map(_entry, public)
    if results:
        parts.append("Results\n-------\n\nCalls return these. You do not import or make them.\n")
        parts += map(_entry, results)
    return "\n".join(parts)


def write_pages(folder: Path, pages: dict[str, str]) -> None:
    """Make these the only pages in the folder."""
    folder.mkdir(parents=True, exist_ok=True)
    for stale in folder.glob("*.rst"):
        stale.unlink()
    for stem, text in pages.items():
        (folder / f"{stem}.rst").write_text(text, "utf-8")


def _write_reference(app: Sphinx) -> None:
    pages = {_stem(topic): _page(topic, names) for topic, names in names_by_topic().items()}
    write_pages(app.srcdir / GENERATED / "reference", pages)


def _skip_tuple_fields(
    app: Sphinx, what: str, name: str, member: object, skip: bool, options: object
) -> bool | None:
    """Leave out the fields of a named tuple, whose docstrings only give their positions."""
    return True if str(member.__doc__).startswith("Alias for field number") else None


def _name_fields(
    app: Sphinx, what: str, name: str, subject: object, options: object, lines: list[str]
) -> None:
    """Name the fields of a result, which its hidden constructor would otherwise have shown."""
    if name in result_classes():
        fields = getattr(subject, "_fields", None) or getattr(subject, "__dataclass_fields__", ())
        if public := [f"``{field}``" for field in fields if not field.startswith("_")]:
            lines += ["", f"Its fields are {', '.join(public)}.", ""]


def _hide_internal_names(app: Sphinx, doctree: nodes.document) -> None:
    """Show a result class without its module and its constructor, which are not public."""
    for signature in doctree.findall(addnodes.desc_signature):
        if f"{signature.get('module')}.{signature.get('fullname')}" in result_classes():
            internal = (addnodes.desc_addname, addnodes.desc_parameterlist)
            signature[:] = [part for part in signature if not isinstance(part, internal)]


@cache
def _full_names() -> dict[str, str]:
    """Full names by the ways in which they are written: `fg.run`, `run`, `nodes.Sum`, `Sum`."""
    names = list(_described())
    full_names = {name.rpartition(".")[2]: name for name in reversed(names)}
    for name in public_objects():
        inside = name.removeprefix("flowgraph.")
        full_names |= {name: name, inside: name, f"fg.{inside}": name}
    return full_names


def _full_name(written: str) -> str | None:
    owner, _, member = written.rpartition(".")
    if owner in _full_names():
        return f"{_full_names()[owner]}.{member}"
    return _full_names().get(written)


def _resolve_short_name(
    app: Sphinx, env: BuildEnvironment, node: addnodes.pending_xref, text: nodes.Element
) -> nodes.reference | None:
    """Let a docstring in any module refer to `Graph` or `Graph.add`."""
    name = _full_name(node["reftarget"]) if node.get("refdomain") == "py" else None
    if name is None:
        return None
    return env.domains["py"].resolve_xref(env, node["refdoc"], app.builder, "obj", name, node, text)


def _is_in_first_column(code: nodes.literal) -> bool:
    cell = code.parent.parent
    return isinstance(cell, nodes.entry) and cell.parent[0] is cell


def _link_code(app: Sphinx, doctree: nodes.document) -> None:
    """Link code such as `fg.run(graph)` in the Markdown pages to its entry in the reference."""
    docname = app.env.docname
    if docname.startswith(GENERATED):
        return
    for code in list(doctree.findall(nodes.literal)):
        written = re.match(r"[\w.]*", code.astext())[0]
        if docname in CATALOGUES and _is_in_first_column(code):
            written = f"{CATALOGUES[docname]}.{written}"
        is_linked = isinstance(code.parent.parent, addnodes.pending_xref | nodes.reference)
        if "." in written and not is_linked and (name := _full_name(written)):
            code.replace_self(_link(name, code.deepcopy(), docname))


def _link_types(app: Sphinx, doctree: nodes.document) -> None:
    """Link our classes in the types of parameters and results, which napoleon sets in italics."""
    for fields in doctree.findall(nodes.field_list):
        for italics in fields.findall(nodes.emphasis):
            italics[:] = [
                _link(_full_names()[word], nodes.Text(word), app.env.docname)
                if word[:1].isupper() and word in _full_names()
                else nodes.Text(word)
                for word in re.split(r"(\w+)", italics.astext())
            ]


def _link(name: str, text: nodes.Node, docname: str) -> addnodes.pending_xref:
    content = nodes.inline("", "", text)
    return addnodes.pending_xref(
        "", content, refdomain="py", reftype="obj", reftarget=name, refdoc=docname
    )


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _write_reference)
    app.connect("autodoc-skip-member", _skip_tuple_fields)
    app.connect("autodoc-process-docstring", _name_fields)
    app.connect("doctree-read", _hide_internal_names)
    app.connect("doctree-read", _link_code)
    app.connect("doctree-read", _link_types)
    app.connect("missing-reference", _resolve_short_name)
