"""Where results go: checked before the work starts, and written whole or not at all."""

from __future__ import annotations

import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from flowgraph.cli.mistakes import UsageError
from flowgraph.files.disk import atomic, check_writable, writing


def check_output(
    path: Path | None, suffixes: tuple[str, ...] | None, others: Iterable[Path | None]
) -> None:
    """Refuse a file of the wrong kind, in no folder, read-only, or that the command also reads."""
    if path is None:
        return
    for other in filter(None, others):
        if path.resolve() == other.resolve() or (
            path.exists() and other.exists() and path.samefile(other)
        ):
            raise UsageError(f"writing {path} would overwrite {other}. Choose another name.")
    if path.is_dir():
        raise UsageError(f"{path} is a folder. Name a file in it.")
    if suffixes and path.suffix.lower() not in suffixes:
        raise UsageError(
            f"cannot tell the format of {path}. End the name in {', '.join(suffixes)}."
        )
    if not path.parent.is_dir():
        raise UsageError(f"there is no folder {path.parent}. Make it, or write elsewhere.")
    check_writable(path)


@contextmanager
def draft(path: Path | None, suffix: str = "") -> Iterator[Path]:
    """A scratch file. If the block ends well, it goes to ``path``, or else to standard output."""
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder, f"output{path.suffix if path else suffix}")
        with writing(scratch):
            yield scratch
        if path is None:
            with scratch.open(encoding="utf-8-sig") as text:
                shutil.copyfileobj(text, sys.stdout)
        else:
            with scratch.open("rb") as source, atomic(path) as file:
                shutil.copyfileobj(source, file)


@contextmanager
def progress(title: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the fraction done. A bar shows it, on a terminal only."""
    if not sys.stderr.isatty():
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(title, total=1.0)
        yield lambda done: bar.update(task, completed=done)
