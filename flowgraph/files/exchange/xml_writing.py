"""Writing XML in which any name stays text."""

from __future__ import annotations

import re
from xml.etree.ElementTree import Element, indent, tostring


def xml_text(text: str) -> str:
    """Text without the characters that XML cannot hold."""
    return re.sub(
        "[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]",
        lambda found: repr(found[0])[1:-1],
        text,
    )


def xml_bytes(root: Element) -> bytes:
    """A whole document."""
    indent(root)
    document: bytes = tostring(root, "utf-8", xml_declaration=True)
    return document + b"\n"
