"""The reference lists each public name, with the arguments that it really takes."""

import inspect
import re

from support import ROOT

import flowgraph as fg

PAGE = (ROOT / "docs" / "reference.md").read_text("utf-8")


def arguments(subject):
    signature = inspect.signature(subject)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    return str(inspect.Signature(bare)).replace("'", '"')


def test_every_public_name_is_listed():
    assert set(fg.__all__) <= set(re.findall(r"`(\w+)", PAGE))


def test_the_signatures_are_the_real_ones():
    listed = dict(re.findall(r"^\| `(\w+)(\(.*?\))` \|", PAGE, re.MULTILINE))
    assert {name for name in fg.__all__ if inspect.isfunction(getattr(fg, name))} <= set(listed)
    assert listed == {name: arguments(getattr(fg, name)) for name in listed}
