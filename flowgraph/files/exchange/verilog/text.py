"""The small pieces of Verilog's syntax: names, numbers, declarations and comments."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Sequence

from flowgraph.files.exchange.names import Names, comment_text
from flowgraph.scheduler.integer.program import Word

INDENT, LINE = "    ", 100

_VERILOG = """
    always and assign automatic begin buf bufif0 bufif1 case casex casez cell cmos config deassign
    default defparam design disable edge else end endcase endconfig endfunction endgenerate endmodule
    endprimitive endspecify endtable endtask event for force forever fork function generate genvar
    highz0 highz1 if ifnone incdir include initial inout input instance integer join large liblist
    library localparam macromodule medium module nand negedge nmos nor noshowcancelled not notif0
    notif1 or output parameter pmos posedge primitive pull0 pull1 pulldown pullup pulsestyle_ondetect
    pulsestyle_onevent rcmos real realtime reg release repeat rnmos rpmos rtran rtranif0 rtranif1
    scalared showcancelled signed small specify specparam strong0 strong1 supply0 supply1 table task
    time tran tranif0 tranif1 tri tri0 tri1 triand trior trireg unsigned use uwire vectored wait wand
    weak0 weak1 while wire wor xnor xor
"""
_SYSTEM_VERILOG = """
    accept_on alias always_comb always_ff always_latch assert assume before bind bins binsof bit break
    byte chandle checker class clocking const constraint context continue cover covergroup coverpoint
    cross dist do endchecker endclass endclocking endgroup endinterface endpackage endprogram
    endproperty endsequence enum eventually expect export extends extern final first_match foreach
    forkjoin global iff ignore_bins illegal_bins implements implies import inside int interconnect
    interface intersect join_any join_none let local logic longint matches modport nettype new
    nexttime null package packed priority program property protected pure rand randc randcase
    randsequence ref reject_on restrict return s_always s_eventually s_nexttime s_until s_until_with
    sequence shortint shortreal soft solve static string strong struct super sync_accept_on
    sync_reject_on tagged this throughout timeprecision timeunit type typedef union unique unique0
    until until_with untyped var virtual void wait_order weak wildcard with within
"""
_DIALECTS = "bool wone wreal mailbox process semaphore std"  # of Icarus, and built-in classes
KEYWORDS = frozenset(f"{_VERILOG} {_SYSTEM_VERILOG} {_DIALECTS}".split())

CONTROLS = ("clk", "rst", "in_valid", "fault", "enable", "phase")
"""These mean the same in every module."""

_PRAGMA = re.compile(
    r"synopsys|synthesis|synplify|pragma|verilator|cadence|ambit|altera|xilinx|exemplar|spyglass"
    r"|translate_o|full_case|parallel_case|rtl_syn|coverage",
    re.IGNORECASE,
)


def scope_names() -> Names:
    """The identifiers of a module."""
    return Names(lambda name: name in KEYWORDS or name in CONTROLS)


def quoted(name: str) -> str:
    """A user's name for a comment. Tools obey some words even there, so those get a hyphen."""
    plain = comment_text(name).replace('"', "'").replace("//", "/ /")
    return '"' + _PRAGMA.sub(lambda word: f"{word[0][:3]}-{word[0][3:]}", plain) + '"'


def comment(text: str) -> list[str]:
    return textwrap.wrap(text, LINE, initial_indent="// ", subsequent_indent="// ")


def number(code: int, width: int = 0) -> str:
    """A signed literal of at least this width. Its size is positive, so that it extends rightly."""
    width = max(width, abs(code).bit_length() + 1)
    digits = f"sd{abs(code)}" if abs(code) < 2**64 else f"sh{abs(code):x}"
    return f"{'-' if code < 0 else ''}{width}'{digits}"


def signed(word: Word) -> str:
    return f"signed [{word.width - 1}:0]"


def counter_bits(count: int) -> int:
    """The width of a counter that takes so many values."""
    return max((count - 1).bit_length(), 1)


def in_phases(phases: Sequence[int], count: int) -> str:
    """The condition that ``phase`` is one of these, out of ``count``. Empty if it always is."""
    bits, others = counter_bits(count), sorted(set(range(count)).difference(phases))
    if not others:
        return ""
    if len(others) < len(phases):
        return " && ".join(f"phase != {bits}'d{phase}" for phase in others)
    either = " || ".join(f"phase == {bits}'d{phase}" for phase in phases)
    return f"({either})" if len(phases) > 1 else either


def all_of(*conditions: str) -> str:
    return " && ".join(filter(None, conditions))


def indented(lines: Iterable[str]) -> list[str]:
    return [INDENT + line if line else line for line in lines]


def listed(items: Sequence[str]) -> list[str]:
    """One item a line, with commas between them. An item may end in a comment."""
    parts = [item.partition("  // ") for item in items]
    return indented(
        f"{item}{',' if k < len(parts) else ''}{mark}{remark}"
        for k, (item, mark, remark) in enumerate(parts, 1)
    )


def paragraphs(*groups: Sequence[str]) -> list[str]:
    """The lines of the groups, with a blank one between any two that are not empty."""
    return [line for group in groups if group for line in ("", *group)][1:]


def source_file(heading: Sequence[str], *modules: Sequence[str]) -> str:
    lines = paragraphs(heading, ["`default_nettype none"], *modules, ["`default_nettype wire"])
    return "\n".join(lines) + "\n"
