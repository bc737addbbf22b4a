"""The words that tell what a column is: units, and the names of clocks and counters."""

from __future__ import annotations

import re


def _any_of(words: str) -> str:
    """A pattern for any of the patterns that spaces part."""
    return f"(?:{'|'.join(words.split())})"


_TIME_UNITS = _any_of(
    "[pnuµμm]?s [mu]?secs? (?:milli|micro|nano)?seconds? mins? minutes? h hrs? hours? days? years?"
)
_COUNTING_UNITS = _any_of("sequence seq samples? points? index RN TS")
_SYMBOLS = _any_of(
    "V A W VA Wh Ah J N Nm Pa bar Hz Ω Ohms? F H T S C K g m l L mol rad lx Vpp Vrms Arms Vdc Vac"
)
_UNIT_WORDS = _any_of(
    r"volts? amps? amperes? watts? ohms? hertz kelvin celsius fahrenheit percent pct met(?:er|re)s? "
    r"newtons? pascals? degrees?(?:\s?[CF])? deg\.?\s?[CF]? [°º]\s?[CFK]? % %\s?RH ‰ dB\w{0,3} "
    "ppm ppb psi[ag]? rpm mph knots? kts? ft in lbf?s? mmHg atm torr lux counts? bits? LSB "
    r"strain a\.u\. unitless USD EUR GBP CHF [$€£¥]"
)
_FACTOR = rf"(?:[pnuµμmcdhkMG]?{_SYMBOLS}|(?i:{_UNIT_WORDS})|{_TIME_UNITS})(?:\^?-?\d|[²³])?"
_MEASURE = rf"(?:{_FACTOR}|1(?=/))(?:[/*·. ]{_FACTOR}){{0,4}}"
_CALENDAR_FORMAT = r"(?i:[ymdhs]{2,4}(?:[-/.: ][ymdhsf]{2,4})+|UTC|GMT)"
_UNIT = re.compile(
    rf"{_MEASURE}|(?i:{_TIME_UNITS}|{_COUNTING_UNITS})|{_CALENDAR_FORMAT}|-+|\[.*\]|\(.*\)"
)
_AXIS_UNIT = re.compile(rf"{_TIME_UNITS}|(?i:seconds?|{_COUNTING_UNITS})")
_NUMBER = r"[-+\u2212]?(?:\d[\d.,]{0,30}|[.,]\d{1,30})(?:[eE][-+]?\d{1,3})?"
_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹]|USD|EUR|GBP|CHF)"
_QUANTITY = re.compile(
    rf"[-(]?(?:[<>~≈']|{_CURRENCY})?\s?{_NUMBER}\s?(?:{_MEASURE}|[kMµμun*]|(?:±|\+/-)\s?{_NUMBER})?\)?"
)

_SUFFIX = r"\s*(?:[(\[_].*)?"  # as in "time (s)" and "time_ms"
_LABVIEW_CLOCK = "X_Value"
_TIME = re.compile(rf"(?:t|time|timestamp|date|year|quarter|month|week|day){_SUFFIX}", re.I)
_CLOCK = re.compile(
    _any_of(
        r"(?:milli|micro|nano)?seconds? secs? [mu]sec ms millis micros minutes? hours? days years "
        r"(?:\w+[\s_])?time(?:[\s_]?stamp)? time[\s/].* t\s?/\s?\w+ elapsed datetime ts epoch "
        r"uptime clock m?jd x[-_\s]?axis zeit jahr temps année tiempo año tempo tijd"
    )
    + _SUFFIX,
    re.I,
)
_COUNTER = re.compile(
    r"[#%]?\s*"
    + _any_of(
        r"samples? index idx id rows? rownames records? rec steps? timestep seq sequence frame scan "
        r"points? ticks? iter iteration cycle obs counter line no nr num number \# unnamed:\s0"
    )
    + r"(?:[ _.]?(?:no|nr|num|number|index|id|#))?\.?",
    re.I,
)
_COUNTER_LETTERS = frozenset("ijknN")  # I, J and K are a current, and units
_MEASURABLE = re.compile(
    _any_of(
        "n index samples? steps? points number counter seconds secs ms minutes hours days years"
    )
    + _SUFFIX,
    re.I,
)
_REMARKS = re.compile(r"(?:comments?|notes?|remarks?|annotations?|events?|flags?)", re.I)
_FAILURE = re.compile(
    r"[\W_]+|#.*|"
    + _any_of(
        r"err(?:or)? missing miss m x n\.?[ad]\.? n/d nil no\s?data bad invalid fail(?:ed)? "
        r"offline timeout o\.?l\.? ov(?:er|r)?(?:fl|flw|flow|ld|load|range)? under(?:flow|range)"
    ),
    re.I,
)
_TOTALS = "(?:grand |sub)?totals?|sum|average|mean|summe|gesamt|mittelwert|somme|totaal|totale"
_SUMMARY = re.compile(
    rf"\W*(?:{_TOTALS})(?: (?:of|for|all)\b.*| .*[\d(].*)?[\W\d]*|[\W\d]+(?:{_TOTALS})", re.I
)
_REMARK = re.compile(
    rf"\b(?:{_TOTALS}|all|overall|avg|median|std|min|max|Σ|Ø)\b"
    r"|^[^\W\d]\S* "  # a phrase, such as "Source: survey of 2022"
    r"|^\d{4} ?[-\u2013] ?(?:\d{4}|1[3-9]|[2-9]\d)$",  # a span of years, but no month
    re.I,
)


def is_unit(cell: str) -> bool:
    """Such as ``mV``, ``m/s^2``, ``Volt``, or anything in brackets."""
    return bool(_UNIT.fullmatch(cell.strip()))


def is_axis_unit(unit: str) -> bool:
    """Whether a unit is that of a clock or a counter, such as ``ms`` or ``Sequence``."""
    return bool(_AXIS_UNIT.fullmatch(unit.strip("[]() ")))


def is_quantity(cell: str) -> bool:
    """Whether a cell is a number, perhaps with a unit or a sign as in ``1.5 V`` or ``$1.50``."""
    return bool(_QUANTITY.fullmatch(cell.strip()))


def is_time_name(name: str) -> bool:
    """Whether a name says time or date by itself. Such a column is carried to the output."""
    return bool(_TIME.fullmatch(name))


def is_always_clock(name: str) -> bool:
    """Whether a name is that of a clock, even if the values start again from time to time."""
    return is_time_name(name) or name.startswith(_LABVIEW_CLOCK)


def is_clock_name(name: str) -> bool:
    """Whether a name, such as ``Second``, is that of a clock if the values rise."""
    return is_always_clock(name) or bool(_CLOCK.fullmatch(name))


def is_counter_name(name: str, *, is_first: bool = True) -> bool:
    """Whether a name is that of a counter if the values count. ``n`` is one only at the left."""
    return bool(_COUNTER.fullmatch(name)) or (is_first and name in _COUNTER_LETTERS)


def may_be_measured(name: str) -> bool:
    """Whether the name of a counter or a clock is also that of a quantity, as a price ``index`` is."""
    return bool(_MEASURABLE.fullmatch(name))


def is_remarks_name(name: str) -> bool:
    """Whether a column is meant for remarks, and so is often empty."""
    return bool(_REMARKS.fullmatch(name))


def is_failure(cell: str) -> bool:
    """Whether a cell, such as ``--`` or ``ERR``, may stand for a reading that is missing."""
    return bool(_FAILURE.fullmatch(cell.strip()))


def is_summary(cell: str) -> bool:
    """Whether the name of a row is such as ``Total`` or ``Mean 2020-21``."""
    return bool(_SUMMARY.fullmatch(cell.strip()))


def is_remark(cell: str) -> bool:
    """A wider net than `is_summary`, for a cell that should have been a number or a date."""
    return bool(_REMARK.search(cell.strip()))
