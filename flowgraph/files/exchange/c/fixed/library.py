"""The functions that fixed-point C may call, from the C files beside this one.

Empty lines part them, and each comes after those that it uses. None shifts a negative number, or
lets a signed one overflow.
"""

from __future__ import annotations

import re
from importlib import resources

LIMB = 32
"""The bits of each part of a ``wide``, which is an integer of more than 64 bits."""


def definitions(limbs: int) -> dict[str, list[str]]:
    """The lines of each type and function by its name."""
    narrow, wide = (
        resources.files(__package__).joinpath(name).read_text("ascii").strip().split("\n\n")[1:]
        for name in ("narrow.c", "wide.c")
    )
    sized = [re.sub(r"N(?=\b|_t)", str(bits), text) for bits in (32, 64) for text in narrow]
    found = {"LIMBS": [f"enum {{ LIMBS = {limbs} }};"]}
    for text in sized + wide:
        found[re.findall(r"^(?:static \w+|}) (\w+)", text, re.MULTILINE)[0]] = text.splitlines()
    return found
