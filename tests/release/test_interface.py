"""A program written against a release keeps working: its names, arguments and flags remain."""

import json
from pathlib import Path

import pytest
from interface import commands, public_interface

RELEASES = {
    path.parent.name: json.loads(path.read_text("utf-8"))
    for path in Path(__file__).parent.glob("*/interface.txt")
}


def breaks(old, new):
    """How a call that fitted the old arguments could fail on the new ones."""
    old, new = ([each.split(", ", 2) for each in side or ()] for side in (old, new))
    by_name = {
        name: (position, kind, default) for position, (name, kind, default) in enumerate(new)
    }
    found = []
    for position, (name, kind, default) in enumerate(old):
        place, new_kind, new_default = by_name.pop(name, (None, None, None))
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
            found.append(f"{name} is gone, or passed in another way")
        elif kind != "KEYWORD_ONLY" and kind != "VAR_KEYWORD" and place != position:
            found.append(f"{name} has moved")
        elif default and new_default != default:
            found.append(f"the default of {name} has changed")
    for name, (_, kind, default) in by_name.items():
        if not default and not kind.startswith("VAR"):
            found.append(f"{name} is new and required")
    return found


@pytest.mark.parametrize("release", RELEASES)
def test_names_and_arguments_remain(release):
    released, present = RELEASES[release]["names"], public_interface()
    assert [name for name in released if name not in present] == []
    faults = {name: breaks(old, present[name]) for name, old in released.items() if old is not None}
    assert {name: found for name, found in faults.items() if found} == {}


@pytest.mark.parametrize("release", RELEASES)
def test_commands_and_flags_remain(release):
    present = commands()
    for command, flags in RELEASES[release]["commands"].items():
        for flag, old in flags.items():
            new = present[command][flag]
            assert (new["takes"], new["default"]) == (old["takes"], old["default"]), (command, flag)
            assert old["required"] or not new["required"], (command, flag)
            assert new["choices"] is None or set(old["choices"]) <= set(new["choices"])
        added = present[command].keys() - flags.keys()
        assert not [flag for flag in added if present[command][flag]["required"]], command


@pytest.mark.parametrize(
    "new",
    [
        ["b, POSITIONAL_OR_KEYWORD, 1"],
        ["b, POSITIONAL_OR_KEYWORD, 1", "a, POSITIONAL_OR_KEYWORD, "],
        ["a, POSITIONAL_OR_KEYWORD, ", "b, POSITIONAL_OR_KEYWORD, 2"],
        ["a, POSITIONAL_OR_KEYWORD, ", "b, KEYWORD_ONLY, 1"],
        ["a, POSITIONAL_OR_KEYWORD, ", "b, POSITIONAL_OR_KEYWORD, 1", "c, KEYWORD_ONLY, "],
    ],
)
def test_the_comparison_sees_a_break(new):
    old = ["a, POSITIONAL_OR_KEYWORD, ", "b, POSITIONAL_OR_KEYWORD, 1"]
    assert breaks(old, new)
    assert not breaks(old, [*old, "c, KEYWORD_ONLY, None"])
