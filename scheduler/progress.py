"""The progress bar of a long run."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Protocol

_NO_BAR = nullcontext()


class Report(Protocol):
    """Takes the work that has just been done and, if it is known, the total."""

    def __call__(self, done: int, total: int | None = None, /) -> None: ...


def progress_bar(
    is_wanted: bool, total: int | None = None
) -> AbstractContextManager[Report | None]:
    """Gives a `Report` that moves a bar on the terminal, or None if no bar is wanted."""
    return _shown_bar(total) if is_wanted else _NO_BAR


@contextmanager
def _shown_bar(total: int | None) -> Iterator[Report]:
    import rich.console  # here, because few runs need it and it is slow to load
    import rich.progress

    with rich.progress.Progress(console=rich.console.Console(stderr=True)) as bar:
        task = bar.add_task("running", total=total)
        yield lambda done, total=None: bar.update(task, advance=done, total=total)
