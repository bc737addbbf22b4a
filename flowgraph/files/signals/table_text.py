"""A text file's encoding, its lines, and the records that they make."""

from __future__ import annotations

import bz2
import csv
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, pairwise, repeat
from pathlib import Path
from typing import IO, NamedTuple, cast

from flowgraph.files.disk import marked_encoding
from flowgraph.model.errors import DataError

MOST_LINE = 1_000_000
# Not #N/A, #DIV/0!, #### or a unit such as %RH.
COMMENT = re.compile(r"\s*(?:(?:#+|%+|!+|//) +[^\s,;]|(?:#|%+|//)\s*$|%%|//\w)")
_SIGN = re.compile(r"\s*[#%!/]")  # with which any kind of comment begins
_UNPACKERS: dict[bytes, Callable[[IO[bytes]], io.BufferedIOBase]] = {
    rb"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    rb"BZh[1-9]1AY": bz2.BZ2File,
    rb"\xfd7zXZ": lzma.LZMAFile,
}
_SHORT_LINE, _LARGEST_BATCH = 16, 2**15  # in characters
_UNDECODED = re.compile("[\ud800-\udfff\ufffd]")
_NAME_IT = "Name its encoding, as in --encoding cp1251, or save it as UTF-8."


class Batch(NamedTuple):
    """Consecutive lines with their endings, and the number of each."""

    numbers: Sequence[int]
    lines: list[str]


def numbered(batches: Iterable[Batch]) -> Iterator[tuple[int, str]]:
    """Each line with its number."""
    for batch in batches:
        yield from zip(*batch, strict=True)


class Record(NamedTuple):
    """A row with the number and the text of its first line. A comment has no cells."""

    line: int
    cells: list[str]
    text: str

    @property
    def filled(self) -> int:
        """How many cells there are, up to the last that is not empty."""
        return max((k + 1 for k, cell in enumerate(self.cells) if cell.strip()), default=0)

    @property
    def is_gap(self) -> bool:
        """Whether the row holds nothing. Empty cells in quotes are meant as missing values."""
        return not "".join(self.cells).strip() and not (self.cells and '"' in self.text)

    @property
    def next_line(self) -> int:
        """The number of the line below, given that a cell in quotes can span several."""
        return self.line + 1 + len(re.findall("\r\n|\r|\n", ",".join(self.cells)))

    def without(self, missing: Collection[str]) -> Record:
        """The row with NA in place of the user's own marks for a missing value."""
        if not missing:
            return self
        return self._replace(
            cells=["NA" if x.strip().lower() in missing else x for x in self.cells]
        )


def fault(path: Path, line: int, cause: str) -> DataError:
    """An error at a line."""
    return DataError(f"{path}, line {line}: {cause}")


class TextFile:
    """A file of text, perhaps compressed. ``done`` is the fraction that has been read."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self._path, self.done = path, 0.0
        self._encoding = self._find_encoding(encoding)

    def batches(self, rows: int = 100) -> Iterator[Batch]:
        """All the lines from the top, in batches of no more than about ``rows``."""
        length = min(rows * _SHORT_LINE, _LARGEST_BATCH)
        errors = "replace" if re.search("16|32", self._encoding) else "surrogateescape"
        count, last, size = 0, "", max(1, self._path.stat().st_size)
        with self._opened() as (raw, data):
            text = io.TextIOWrapper(data, self._encoding, errors, newline="")
            try:
                while block := text.read(length) + text.readline(MOST_LINE + 1):
                    lines = io.StringIO(block, newline="").readlines()
                    previous, last = last, lines[-1]
                    if not _is_clean(previous[-1:] + block):
                        kept = enumerate(_without_stray_endings(lines, previous), count + 1)
                        lines = [self._checked(line, k, errors) for k, line in kept]
                    self.done = raw.tell() / size
                    yield Batch(range(count + 1, count + 1 + len(lines)), lines)
                    count += len(lines)
            except UnicodeError:
                raise self._undecoded(count + 1) from None
            finally:
                text.detach()

    def _checked(self, line: str, count: int, errors: str) -> str:
        if len(line) > MOST_LINE:
            cause = f"it has over {MOST_LINE:,} characters. Give a row a line."
            raise fault(self._path, count, cause)
        if "\0" in line:
            raise fault(self._path, count, "it has a zero byte, so it is not text. Save it as CSV.")
        if line.isascii():
            return line
        found = _UNDECODED.search(line)
        if found and (errors == "replace" or found[0] != "\ufffd"):
            raise self._undecoded(count)
        return line.lstrip("\ufeff")

    def _undecoded(self, line: int) -> DataError:
        return fault(self._path, line, f"its text is not {self._encoding}. {_NAME_IT}")

    @contextmanager
    def _opened(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        """The file itself, and its contents once they are unpacked."""
        with self._path.open("rb") as raw:
            signature = raw.peek(10)
            unpack = next((x for mark, x in _UNPACKERS.items() if re.match(mark, signature)), None)
            if unpack is None:
                yield raw, raw
                return
            try:
                with unpack(raw) as data:
                    yield raw, cast("IO[bytes]", data)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise DataError(
                    f"{self._path} cannot be unpacked ({error}). Copy or compress it again."
                ) from None

    def _find_encoding(self, stated: str | None) -> str:
        """What the file marks, or else what was stated, or else what the bytes allow."""
        with self._opened() as (_, data):
            head = data.read(4096)
        if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise DataError(
                f"{self._path} is a workbook or an archive, not text. "
                "Save the table as CSV, or end the name of an Excel workbook in .xlsx."
            )
        if marked := marked_encoding(head):
            return marked.removesuffix("-sig")  # `_checked` drops the mark, wherever a line has it
        if stated is not None:
            try:
                "1".encode(stated)
            except (LookupError, ValueError):
                raise DataError(f"there is no encoding {stated!r}. Try utf-8 or cp1252.") from None
            return stated
        if head.count(0) > len(head) / 4:
            return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        with (
            self._opened() as (_, data),
            io.TextIOWrapper(data, "utf-8", "surrogateescape") as text,
        ):
            return _eight_bit_encoding(text)


def _is_clean(block: str) -> bool:
    """Whether no line in a block of text needs a closer look."""
    is_odd = any(mark in block for mark in ("\0", "\x1a", "\r\r"))
    return block.isascii() and len(block) <= MOST_LINE and not is_odd


def _without_stray_endings(lines: list[str], previous: str) -> Iterator[str]:
    """Windows can double the carriage return, and DOS ends a file with Ctrl-Z."""
    for above, line in pairwise([previous, *lines]):
        if (line != "\r\n" or not above.endswith("\r")) and line != "\x1a":
            yield line


def _eight_bit_encoding(text: IO[str]) -> str:
    """UTF-8 if most of the first bytes beyond ASCII are that. "ascii" has the user name it."""
    while block := text.read(1 << 20):
        if block.isascii():
            continue
        stray = len(re.findall("[\udc80-\udcff]", block))
        if 2 * stray <= len(re.findall("[^\x00-\x7f]", block)):
            break
        # Western words have an accent here and there. Other scripts have whole runs of them.
        return "ascii" if re.search("[\udc80-\udcff]{4}", block) else "cp1252"
    return "utf-8"


def records(
    lines: Iterable[tuple[int, str]], path: Path, delimiter: str, *, strict: bool = True
) -> Iterator[Record]:
    """Split numbered lines into cells. A space as the delimiter stands for any run of blanks."""
    start, opening, size = 0, "", 0

    def feed() -> Iterator[str]:
        nonlocal start, opening, size
        for count, line in lines:
            if not start:
                start, opening, size = count, line, 0
                if COMMENT.match(line):
                    line = ""
            if (size := size + len(line)) > MOST_LINE:
                raise csv.Error("the row has no end")
            yield _blanks_as_spaces(line) if delimiter == " " else line

    try:
        for cells in _split(feed(), delimiter, strict=strict):
            yield Record(start, cells, opening)
            start = 0
    except csv.Error as error:
        raise fault(
            path, start, f"a quote is out of place or a cell is too long ({error}). Mend the row."
        ) from None


def regular_cells(lines: list[str], delimiter: str, width: int) -> list[str] | None:
    """All the cells, row after row, if each line is surely one row of ``width`` cells."""
    text = "".join(lines)
    if any(sign in text for sign in ("#", "%", "!", "//")) and any(map(_SIGN.match, lines)):
        return None
    has_spacing = delimiter == " " or delimiter + " " in text
    if not has_spacing and '"' not in text and len(text) < csv.field_size_limit():
        if set(map(str.count, lines, repeat(delimiter))) != {width - 1}:
            return None
        for ending in ("\r\n", "\r", "\n"):
            text = text.replace(ending, delimiter)
        return text.split(delimiter)[: width * len(lines)]
    try:
        rows = list(_split(map(_blanks_as_spaces, lines) if delimiter == " " else lines, delimiter))
    except csv.Error:
        return None
    is_regular = len(rows) == len(lines) and set(map(len, rows)) == {width}
    return list(chain.from_iterable(rows)) if is_regular else None


def _split(lines: Iterable[str], delimiter: str, *, strict: bool = True) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _blanks_as_spaces(line: str) -> str:
    return line.replace("\t", " ").strip()
