"""The first lines of a table, from which its layout is worked out."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

from flowgraph.files.signals.table_text import COMMENT

SAMPLE_LINES, SAMPLE_SIZE = 1_000, 200_000
"""The lines and characters of data that fix the layout of a table."""
MOST_PREAMBLE = 20_000
"""The lines, comments aside, that are searched for the first row below a block of settings."""
_MOST_SIZE = 10_000_000  # characters in those lines
_FEWEST_LINES = 5  # of a sample, however long they are
_OPENS_WITH_VALUE = re.compile(r'[\s",;|]*[-+\u2212]?\.?\d')
_LONE_NUMBER = re.compile(r"(?:^|[\s,;|])[-+]?[\d.]+(?:[eE][-+]?\d+)?(?:$|[\s,;|])")


class Sample(NamedTuple):
    """The first lines of a table by their numbers, and the line below any block of settings."""

    lines: dict[int, str]
    opening: int


def sample_of(lines: Iterable[tuple[int, str]], skip: int) -> Sample:
    """Enough lines after the first ``skip`` to show the data, however much stands above it."""
    kept: dict[int, str] = {}
    content: list[int] = []  # the lines that are no comments
    values, size = 0, 0  # counted from the first line that opens with a number or a date
    for count, line in lines:
        if count <= skip:
            continue
        kept[count] = line
        if COMMENT.match(line):
            continue
        content.append(count)
        if values or _OPENS_WITH_VALUE.match(line):
            values += 1
        size += len(line)
        is_enough = values >= SAMPLE_LINES or (values >= _FEWEST_LINES and size > SAMPLE_SIZE)
        if is_enough or len(content) >= MOST_PREAMBLE or size > _MOST_SIZE:
            break
    opening = _opening([(k, kept[k]) for k in content if kept[k].strip(",;\t \r\n")])
    last = [k for k in content if k >= opening][:SAMPLE_LINES][-1:] or [0]
    return Sample({k: line for k, line in kept.items() if k <= last[0]}, opening)


def _opening(lines: list[tuple[int, str]]) -> int:
    """The first line from which on most lines open with a number or a date, below one that is words."""
    opens = [bool(_OPENS_WITH_VALUE.match(line)) for _, line in lines]
    left = sum(opens)
    for k, (count, _) in enumerate(lines):
        if opens[k] and 2 * left > len(lines) - k:
            above, text = lines[k - 1] if k else (0, "")
            is_apart = above < count - 1 or not _LONE_NUMBER.search(text)
            return count if is_apart else 0
        left -= opens[k]
    return 0
