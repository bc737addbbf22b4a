"""A text file's encoding, its lines, and the records that they make."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, NamedTuple

from flowgraph.files.disk import marked_encoding
from flowgraph.model.errors import DataError

MOST_LINE = 1_000_000
COMMENT = re.compile(r"\s*#(?:#* +[^\s,;]|\s*$)")  # but not #N/A, #DIV/0! or ####
_UNDECODED = re.compile("[\ud800-\udfff\ufffd]")
_NAME_IT = "Name its encoding, as in --encoding cp1251, or save it as UTF-8."


class Record(NamedTuple):
    """A row with the number and the text of its first line. A comment has no cells."""

    line: int
    cells: list[str]
    text: str


def fault(path: Path, line: int, cause: str) -> DataError:
    """An error at a line."""
    return DataError(f"{path}, line {line}: {cause}")


def encoding_of(path: Path, stated: str | None) -> str:
    """What the file marks, or else what was stated, or else what the bytes allow."""
    with path.open("rb") as file:
        head = file.read(4096)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise DataError(f"{path} is a workbook or an archive, not text. Save the table as CSV.")
    if marked := marked_encoding(head):
        return marked.removesuffix("-sig")  # `lines_of` drops the mark, wherever a line has it
    if stated is not None:
        try:
            "1".encode(stated)
        except (LookupError, ValueError):
            raise DataError(f"there is no encoding {stated!r}. Try utf-8 or cp1252.") from None
        return stated
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    with path.open(encoding="utf-8", errors="surrogateescape") as text:
        while block := text.read(1 << 20):
            if block.isascii():
                continue
            stray = len(re.findall("[\udc80-\udcff]", block))
            if 2 * stray <= len(re.findall("[^\x00-\x7f]", block)):
                break
            # Western words have an accent here and there. Other scripts have whole runs of them.
            return "ascii" if re.search("[\udc80-\udcff]{4}", block) else "cp1252"
    return "utf-8"


def lines_of(file: IO[bytes], path: Path, encoding: str) -> Iterator[str]:
    """Each line with its ending."""
    errors = "replace" if re.search("16|32", encoding) else "surrogateescape"
    text = io.TextIOWrapper(file, encoding, errors, newline="")
    count, last = 0, ""
    try:
        while line := text.readline(MOST_LINE + 1):
            if line == "\r\n" and last.endswith("\r"):  # Windows can double the carriage return
                last = line
                continue
            count, last = count + 1, line
            if len(line) > MOST_LINE:
                raise fault(
                    path, count, f"it has over {MOST_LINE:,} characters. Give a row a line."
                )
            if "\0" in line:
                raise fault(path, count, "it has a zero byte, so it is not text. Save it as CSV.")
            if not line.isascii():
                found = _UNDECODED.search(line)
                if found and (errors == "replace" or found[0] != "\ufffd"):
                    raise fault(path, count, f"its text is not {encoding}. {_NAME_IT}")
                line = line.lstrip("\ufeff")
            yield line
    except UnicodeError:
        raise fault(path, count + 1, f"its text is not {encoding}. {_NAME_IT}") from None
    finally:
        if not file.closed:
            text.detach()


def records(
    lines: Iterable[str], path: Path, delimiter: str, first: int = 1, *, strict: bool = True
) -> Iterator[Record]:
    """Split lines into cells, from line ``first`` on. A space stands for any run of blanks."""
    start, opening, size = 0, "", 0

    def feed() -> Iterator[str]:
        nonlocal start, opening, size
        for count, line in enumerate(lines, 1):
            if count < first:
                continue
            if not start:
                start, opening, size = count, line, 0
                if "#" in line and COMMENT.match(line):
                    line = ""
            if (size := size + len(line)) > MOST_LINE:
                raise csv.Error("the row has no end")
            yield line.replace("\t", " ").strip() if delimiter == " " else line

    try:
        for cells in csv.reader(feed(), delimiter=delimiter, skipinitialspace=True, strict=strict):
            yield Record(start, cells, opening)
            start = 0
    except csv.Error as error:
        raise fault(
            path, start, f"a quote is out of place or a cell is too long ({error}). Mend the row."
        ) from None
