"""The commands, their options and their help."""

from __future__ import annotations

import argparse
import math
import re
import textwrap
from pathlib import Path
from typing import Any, NoReturn

from flowgraph import __version__

_EXAMPLES = {
    "": """\
  flowgraph demo
  flowgraph kalman nile.toml nile.csv -o level.csv --plot level.png
  flowgraph run filters.py:lowpass speech.wav -o quiet.wav
  flowgraph draw --help

exit codes:
  0 done, 1 a file or its data is at fault, 2 the command line is, 130 interrupted""",
    "demo": "  flowgraph demo -o pictures",
    "kalman": """\
  flowgraph kalman nile.toml nile.csv --columns flow -o level.csv
  flowgraph kalman cart.toml log.csv --columns x,y --inputs force --smooth --plot cart.png
  flowgraph kalman nile_free.toml nile.csv --fit

a model file, for x' = A x + B u + G w and y = C x + D u + v:
  A = [[1, 1], [0, 1]]    # a matrix is a list of rows
  C = [1, 0]
  Q = [0.1, 0.01]         # cov w: a matrix, its diagonal, or one variance for all
  R = 4                   # cov v; any entry may be "free" or "free 0.5", for --fit
  P0 = "diffuse"          # no prior; "stationary"; or a covariance, with the mean in x0""",
    "draw": """\
  flowgraph draw graph.json -o graph.svg
  flowgraph draw filters.py:lowpass --view classical -o lowpass.pdf""",
    "run": """\
  flowgraph run graph.json --values u=1,0,0,0
  flowgraph run graph.json log.csv --input u=voltage -o out.csv
  flowgraph run filters.py:lowpass speech.wav -o quiet.wav
  flowgraph run resonator.json log.csv --parameter r=0.9 --probe w,plant/x
  flowgraph run oscillator.json --steps 8000 --rate 8000 -o tone.wav""",
    "step": "  flowgraph step graph.json --values u=1,2,3",
    "replay": """\
  flowgraph replay graph.json --values u=1,2,3 -o graph.html
  flowgraph replay graph.json log.csv --steps 20 -o graph.html""",
    "analyze": """\
  flowgraph analyze modem.xml
  flowgraph analyze filters.py:lowpass --latency Gain=2 --latency Sum=1 --capacity 2""",
    "export": """\
  flowgraph export filters.py:lowpass -o lowpass.c
  flowgraph export mixer.json --shape u=8 --like carrier=1j -o mixer.c
  flowgraph export cart.toml --format float32 --outputs filtered -o track.c
  flowgraph export filters.py:lowpass --format Q4.14 --test speech.wav --steps 500 -o lp.v""",
}
_DATA = "a table (.csv, .txt, .dat, .lvm, .gz, .xlsx), or an NPY, MAT or WAV file"
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|"}
_DELIMITERS |= dict.fromkeys(("space", "spaces", "whitespace"), " ")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(
            formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **options
        )

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"flowgraph: {message}. See '{self.prog} --help'.\n")


def parse(arguments: list[str]) -> argparse.Namespace:
    """The options, with the ``module`` that has a function named as the ``command``."""
    parser = _Parser(
        prog="flowgraph",
        description="Computations as graphs that you can draw, single-step and compile.",
        epilog=f"examples:\n{_EXAMPLES['']}",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module, add_options, summary in (
        (
            "demo",
            "demo_command",
            _demo,
            "step the Kalman predictor, and filter the Nile series",
        ),
        ("kalman", "kalman", _kalman, "filter or smooth columns of a table"),
        ("draw", "draw", _draw, "draw a graph"),
        ("run", "run", _run, "run a graph on a file of signals, or on typed samples"),
        ("step", "step", _step, "fire the nodes of a graph one at a time, in the terminal"),
        ("replay", "replay", _replay, "write a web page that plays a run, firing by firing"),
        ("analyze", "analyze", _analyze, "report rates, deadlock, speed and FIFO sizes"),
        ("export", "export", _export, "write a graph, or a model's Kalman filter, as source code"),
    ):
        command = commands.add_parser(
            name,
            help=summary,
            description=textwrap.fill(f"{summary[0].upper()}{summary[1:]}."),
            epilog=f"examples:\n{_EXAMPLES[name]}",
        )
        command.set_defaults(command=name, module=module)
        add_options(command)
        command.add_argument(
            "--traceback", action="store_true", help="on an error, show Python's traceback"
        )
    if not arguments:
        parser.exit(2, parser.format_help())
    if arguments[0] in commands.choices:  # so that DATA may also stand after an option
        return commands.choices[arguments[0]].parse_intermixed_args(
            _with_marks_attached(arguments[1:])
        )
    return parser.parse_args(arguments)


def _with_marks_attached(arguments: list[str]) -> list[str]:
    """argparse would take the mark in ``--missing -9.9e37`` for an option."""
    joined: list[str] = []
    for word in arguments:
        if joined[-1:] == ["--missing"] and not re.match("--?[a-z]+$", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _demo(command: _Parser) -> None:
    _output(command, "where the pictures go (default: %(default)s)", "FOLDER", "flowgraph-demo")


def _kalman(command: _Parser) -> None:
    add = command.add_argument
    add("model", type=Path, metavar="MODEL", help="a .toml file as below, or a saved .json model")
    add("data", type=Path, metavar="DATA", help=_DATA)
    _output(command, "where the states and their standard deviations go: .csv, .npy, .mat or .wav")
    _list(
        command,
        "--columns",
        "the measurements y, by name or by number from 1 (default: all but clocks and counters)",
    )
    _list(command, "--inputs", "the known inputs u, for a model with B or D")
    add("--fit", action="store_true", help='first estimate the entries that MODEL marks as "free"')
    add("--smooth", action="store_true", help="also estimate each state from all of the data")
    add("--plot", type=Path, metavar="FILE", help="plot the states: .png, .svg or .pdf")
    _streaming(command)
    _reading(command)


def _draw(command: _Parser) -> None:
    add = command.add_argument
    _graph(command)
    _output(command, "an .svg, .png, .pdf, .dot or .tex file (default: SVG on standard output)")
    add(
        "--view",
        choices=("functional", "classical", "petri"),
        default="functional",
        help="default: functional",
    )
    add("--direction", choices=("LR", "RL"), default="LR", help="left to right, or the reverse")
    _depth(command)
    add("--max-nodes", type=_positive, metavar="N", help="group a graph with more nodes (200)")


def _run(command: _Parser) -> None:
    _step(command)
    _output(command, "a .csv, .npy, .mat or .wav file (default: CSV on standard output)")
    _list(command, "--outputs", "the outputs of the graph to write (default: all)", "NAMES")
    _list(command, "--probe", "inner signals to write beside them, by name or path", "NAMES")
    _streaming(command)


def _step(command: _Parser) -> None:
    _graph(command)
    command.add_argument("data", type=Path, nargs="?", metavar="DATA", help=_DATA)
    _feeding(command)


def _feeding(command: _Parser) -> None:
    add = command.add_argument
    add(
        "--input",
        type=_pair,
        action="append",
        default=[],
        metavar="NAME=COLUMNS",
        help="feed an input from a column, or vectors from several (default: the column of its name)",
    )
    add(
        "--values",
        type=_pair,
        action="append",
        default=[],
        metavar="NAME=1,2,3",
        help="feed an input these samples, in place of DATA; [1,2],[3,4] are two vectors",
    )
    add(
        "--parameter",
        type=_pair,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="set a parameter of the graph, by name or path, to a number or an array such as [1,2]",
    )
    add("--steps", type=_positive, metavar="N", help="stop after N periods")
    _reading(command)


def _replay(command: _Parser) -> None:
    _step(command)
    command.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help="the .html page"
    )
    command.add_argument(
        "--window", type=_whole, nargs=2, metavar=("START", "STOP"), help="only these firings"
    )
    _depth(command)


def _analyze(command: _Parser) -> None:
    _graph(command)
    command.add_argument(
        "--latency",
        type=_latency,
        action="append",
        default=[],
        metavar="NAME=TICKS",
        help="the time that a node, a type of node or a function takes",
    )
    command.add_argument("--capacity", type=_positive, metavar="N", help="the size of every FIFO")


def _export(command: _Parser) -> None:
    add = command.add_argument
    _graph(command, "; or a .toml or .json model")
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="the source file")
    add("--format", default="float64", help="float64 (the default), float32, or such as Q4.14")
    add("--rounding", help="in fixed point: nearest (the default), half_up, floor or toward_zero")
    add("--overflow", help="in fixed point: saturate (the default) or wrap")
    add(
        "--shape",
        type=_shape,
        action="append",
        default=[],
        metavar="NAME=SIZES",
        help="the shape of a sample of an input, as in y=2 or M=3,3 (default: a scalar)",
    )
    add(
        "--like",
        type=_pair,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a typical sample of an input; u=1j makes it complex",
    )
    _list(command, "--outputs", "the outputs of the graph to keep (default: all)", "NAMES")
    _list(command, "--probe", "inner signals to give beside them, by name or path", "NAMES")
    add("--test", dest="data", type=Path, metavar="DATA", help="samples for a Verilog bench")
    _feeding(command)


def _graph(command: _Parser, others: str = "") -> None:
    command.add_argument(
        "graph",
        metavar="GRAPH",
        help="a saved .json, an SDF3 .xml, or FILE.py:NAME for a graph or a function that returns one"
        + others,
    )
    command.add_argument(
        "--nodes",
        type=Path,
        action="append",
        default=[],
        metavar="FILE.py",
        help="run this file, and let a saved graph use the node types that it defines",
    )


def _output(command: _Parser, text: str, metavar: str = "FILE", default: str | None = None) -> None:
    command.add_argument("-o", "--output", type=Path, default=default, metavar=metavar, help=text)


def _list(command: _Parser, flag: str, text: str, metavar: str = "COLUMNS") -> None:
    command.add_argument(flag, action="append", default=[], metavar=metavar, help=text)


def _depth(command: _Parser) -> None:
    command.add_argument("--depth", type=_whole, metavar="N", help="open N levels of nested graphs")


def _streaming(command: _Parser) -> None:
    add = command.add_argument
    _list(command, "--carry", "columns to copy to the output, beside dates, times and text")
    add("--rate", type=_positive, metavar="HZ", help="of a WAV output (default: that of DATA)")
    add("--engine", choices=("auto", "tokens", "native"), default="auto", help="default: auto")


def _reading(command: _Parser) -> None:
    add = command.add_argument_group("to overrule what is guessed of DATA").add_argument
    add(
        "--missing",
        action="append",
        default=[],
        metavar="MARK",
        help="a number or word that stands for a missing value, as in --missing=-99.99; may be repeated",
    )
    add(
        "--header",
        type=_header,
        metavar="LINE",
        help="the line that names the columns, counted from 1, or none",
    )
    add("--skip", type=_whole, default=0, metavar="N", help="pass over the first N lines")
    add(
        "--delimiter",
        type=_delimiter,
        metavar="MARK",
        help="what parts the cells: comma, semicolon, tab, space (any run of blanks) or a character",
    )
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="the encoding of the text, such as cp1252")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, by name or by number from 1")


def _header(text: str) -> int:
    if text.lower() in ("none", "no"):
        return 0
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is neither the number of a line nor 'none'")
    return _whole(text)


def _delimiter(text: str) -> str:
    mark = _DELIMITERS.get(text.lower(), text)
    if len(mark) != 1 or mark in '"\r\n.+-' or mark.isalnum():
        raise argparse.ArgumentTypeError(
            f"{text!r} cannot part cells. Give comma, semicolon, tab, space or a mark such as '|'"
        )
    return mark


def _whole(text: str, least: int = 0) -> int:
    if not (text.isdecimal() and len(text) < 19 and int(text) >= least):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, {least} or more")
    return int(text)


def _positive(text: str) -> int:
    return _whole(text, 1)


def _pair(text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not (name and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=...")
    return name, value


def _shape(text: str) -> tuple[str, tuple[int, ...]]:
    name, value = _pair(text)
    return name, tuple(map(_whole, re.findall(r"[^\sx,()\[\]]+", value)))


def _latency(text: str) -> tuple[str, float]:
    name, value = _pair(text)
    try:
        ticks = float(value)
    except ValueError:
        ticks = math.nan
    if not 0 <= ticks < math.inf:
        raise argparse.ArgumentTypeError(f"{value!r} is not a time in ticks, 0 or more")
    return name, ticks
