"""The ``flowgraph`` command: parse, do, and turn whatever goes wrong into a message and a code."""

from __future__ import annotations

import importlib
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from flowgraph.cli.parser import parse

DONE, BAD_DATA, BAD_USAGE, INTERRUPTED = 0, 1, 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        code = _run(sys.argv[1:] if arguments is None else list(arguments))
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("\nflowgraph: interrupted.", file=sys.stderr)
        return INTERRUPTED
    except OSError as error:
        # Python flushes once more as it exits, so what cannot be written must go somewhere.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            return DONE
        return _report(error)
    return code


def _run(arguments: list[str]) -> int:
    try:
        options = parse(arguments)
    except SystemExit as stop:
        return BAD_USAGE if stop.code else DONE
    try:
        with warnings.catch_warnings(), _termination_as_interrupt():
            warnings.showwarning = _show_warning
            # Imported only now, so that --help waits for neither numpy nor matplotlib.
            from flowgraph.cli.mistakes import advising_flags

            module = importlib.import_module(f"flowgraph.cli.{options.module}")
            with advising_flags():
                getattr(module, options.command)(options)
    except BrokenPipeError:
        raise
    except (Exception, SystemExit) as error:
        if options.traceback:
            raise
        return _report(error)
    return DONE


def _report(error: BaseException) -> int:
    """Print the message of an error, and return its exit code."""
    from flowgraph.cli.mistakes import UsageError, describe  # which loads numpy

    print(f"flowgraph: {describe(error)}", file=sys.stderr)
    return BAD_USAGE if isinstance(error, UsageError) else BAD_DATA


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """So that a command that is killed, or loses its terminal, removes its unfinished files too."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    # Windows has no SIGHUP, and under nohup it has to stay ignored.
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    before = {
        number: signal.signal(number, signal.default_int_handler)
        for number in numbers
        if signal.getsignal(number) != signal.SIG_IGN
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"flowgraph: warning: {message}", file=sys.stderr)
