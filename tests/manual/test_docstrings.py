"""The public functions have full docstrings, and all examples print what they show."""

import doctest
import importlib
import inspect
import pkgutil

import matplotlib.pyplot as plt
import pytest

import flowgraph as fg

# Walking the package, and not the folders, finds nodes/ and scheduler/ once, by their real names.
MODULES = [
    importlib.import_module(found.name)
    for found in pkgutil.walk_packages(fg.__path__, "flowgraph.")
    if found.name != "flowgraph.__main__"
]
DOCTESTS = {
    test.name: test
    for module in [fg, *MODULES]
    for test in doctest.DocTestFinder().find(module)
    if test.examples
}


def test_the_linked_folders_are_searched():
    names = {module.__name__ for module in MODULES}
    assert {fg.run.__module__, fg.nodes.Rotor.__module__} <= names


@pytest.mark.parametrize("name", DOCTESTS)
def test_each_example_prints_what_the_docstring_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    outcome = runner.run(DOCTESTS[name], out=report.append)
    plt.close("all")
    assert not outcome.failed, "".join(report)


FUNCTIONS = [name for name in fg.__all__ if inspect.isfunction(getattr(fg, name))]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_public_function_has_arguments_a_result_and_an_example(name):
    function = getattr(fg, name)
    docstring = inspect.getdoc(function)
    assert "\nParameters\n---" in docstring
    assert "\nReturns\n---" in docstring or function.__annotations__["return"] == "None"
    assert ">>> " in docstring.partition("\nExamples\n---")[2]
