"""Find what the reference describes: the public names, and the classes of their results."""

import inspect
import re
import sys
from collections.abc import Iterator
from functools import cache, cached_property

import flowgraph as fg

PUBLIC_MODULES = (fg, fg.nodes, fg.architectures)


@cache
def public_objects() -> dict[str, object]:
    """Each public function and class, by the full name under which users import it."""
    return {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in PUBLIC_MODULES
        for name in sorted(module.__all__, key=str.lower)
        if not inspect.ismodule(getattr(module, name))
    }


@cache
def result_classes() -> dict[str, type]:
    """The classes that users get from public calls and never import, by their full names."""
    public = list(public_objects().values())
    pending = [each for each in public if not _is_library_node(each)]
    found: dict[str, type] = {}
    while pending:
        for cls in _classes_given_by(pending.pop()):
            if cls not in public and cls not in found.values():
                found[f"{cls.__module__}.{cls.__name__}"] = cls
                pending.append(cls)
    return dict(sorted(found.items()))


def _is_library_node(subject: object) -> bool:
    return inspect.isclass(subject) and issubclass(subject, fg.Node)


def _is_ours(subject: object) -> bool:
    return str(getattr(subject, "__module__", "")).startswith("flowgraph.")


def _is_hidden(name: str, subject: object) -> bool:
    return name.startswith("_") or ":meta private:" in (subject.__doc__ or "")


def _functions_of(cls: type) -> Iterator[object]:
    """The public methods of a class, and the functions behind its public properties."""
    for name, member in inspect.getmembers(cls):
        if isinstance(member, property):
            member = member.fget
        elif isinstance(member, cached_property):
            member = member.func
        if inspect.isroutine(member) and _is_ours(member) and not _is_hidden(name, member):
            yield member


def _classes_given_by(subject: object) -> Iterator[type]:
    """Our classes in the return annotation of a function, or in those of a class's members."""
    for function in _functions_of(subject) if inspect.isclass(subject) else [subject]:
        scope = vars(sys.modules[function.__module__])
        for word in re.findall(r"\w+", str(function.__annotations__.get("return"))):
            named = scope.get(word)
            if inspect.isclass(named) and _is_ours(named) and not _is_hidden(word, named):
                yield named
