"""What a user can state about a file of signals, to overrule what the reader would guess."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from flowgraph.files.signals.table_cells import marks, number
from flowgraph.model.caching import cached_property
from flowgraph.model.errors import DataError, one_of

BLANKS = " "
"""As a delimiter, a space stands for any run of spaces and tabs."""
NO_HEADER = 0


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each is the command's option of that name. None leaves the matter to the reader."""

    decimal: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    header: int | None = None  # a line, counted from 1, or NO_HEADER
    skip: int = 0
    missing: Sequence[str] = ()
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            one_of("--decimal", self.decimal, (".", ","))
        if self.header and self.header <= self.skip:
            raise DataError(
                f"--skip {self.skip} passes over the header in line {self.header}. "
                "Leave out --skip: the lines above a header are never read."
            )

    @cached_property
    def missing_words(self) -> frozenset[str]:
        """The marks for a missing value that are no numbers, in lower case."""
        return frozenset(text.strip().lower() for text in self._missing if not marks(text))

    def missing_numbers(self, decimal: str) -> list[float | complex]:
        """The other marks, by value, so that -99.99 also matches -99.990 and -99,99."""
        values = (
            number(text, decimal if decimal in marks(text) else marks(text))
            for text in self._missing
            if marks(text)
        )
        return [value for value in values if value is not None]

    @property
    def _missing(self) -> list[str]:
        """A list such as ``-99,-999`` is taken apart, unless it is one number."""
        lists = ([text] if marks(text) else [text, *text.split(",")] for text in self.missing)
        return [text for texts in lists for text in texts if text.strip()]
