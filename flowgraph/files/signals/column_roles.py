"""Which columns hold measurements, for when the user has named none."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import NamedTuple

from flowgraph.files.signals import vocabulary
from flowgraph.files.signals.sources import Cell, Profile, Source
from flowgraph.files.signals.table_cells import is_date, is_word, reals, rises_evenly

_LETTER_T = re.compile(r"t\s*(?:[(\[_]\s*(.*?)[\])]?)?", re.IGNORECASE)  # a time or a temperature
_TEMPERATURE_UNIT = re.compile(r"[°º].*|deg.*|[CFK]|celsius|kelvin", re.IGNORECASE)


class Choice(NamedTuple):
    """The columns that may be meant. ``doubt`` is a cell that may be a measurement and is no number."""

    names: list[str]
    doubt: tuple[str, Cell] | None = None


def measurements(source: Source, wanted: int, taken: Collection[str] = ()) -> Choice:
    """The columns of numbers that are neither clock nor counter, nor ``taken`` for something else.

    There is no doubt of the choice if it has as many names as are ``wanted``. Where an unreadable
    column may be the one that is meant, it has none, so that no other takes that column's place.
    """
    profiles = source.profiles()
    if len(profiles) == 1 and profiles[0].is_numeric and profiles[0].name not in taken:
        return Choice([profiles[0].name])
    filled = [each for each in profiles if not each.is_empty]
    axes = _axes(filled)
    free = [each for each in profiles if each.name not in taken and each.name not in axes]
    numeric = [each for each in free if each.is_numeric and not each.is_empty]
    empty = [each for each in free if each.is_empty and _could_be_signal(each)]
    # A first column that only counts, under a name that we do not know, needs little doubt.
    is_shaky = not numeric or (numeric[0] is filled[0] and _looks_counted(_values(numeric[0])))
    if len(numeric) <= wanted and (is_shaky or any(_may_be_axis(x, filled) for x in numeric)):
        for each in free:
            if cell := _unreadable(each, is_first=each in filled[:1], is_shaky=is_shaky):
                return Choice([], (each.name, cell))
    if not numeric and wanted == 1 and (lone := _lone_series(profiles)) and lone not in taken:
        return Choice([lone])
    # Beside a column that was passed over on a guess, an empty one is the less likely to be meant.
    has_guessed = any(x.is_numeric and x.name in axes and not _is_time(x) for x in filled)
    if (len(numeric) < wanted and not has_guessed) or (numeric and is_shaky):
        numeric = [each for each in free if each in numeric or each in empty]
    return Choice([each.name for each in numeric])


def _is_time(column: Profile) -> bool:
    return vocabulary.is_time_name(column.name)


def _lone_series(profiles: Sequence[Profile]) -> str | None:
    """The table's only numbers, if they just happen to have an axis's name, as in ``date,index``."""
    series = [each for each in profiles if each.is_numeric and not _is_time(each)]
    if len(series) != 1 or not vocabulary.may_be_measured(series[0].name):
        return None
    (lone,), others = series, [each for each in profiles if each not in series]
    is_all_there_is = lone is profiles[-1] and all(map(_is_time, others[1:]))
    has_labels = any(_is_time(each) or _is_distinct(each) for each in others)
    is_meant = is_all_there_is or (has_labels and not _looks_counted(_values(lone)))
    return lone.name if is_meant else None


def _is_distinct(column: Profile) -> bool:
    return len({cell.text for cell in column.cells}) == len(column.cells)


def _may_be_axis(column: Profile, filled: Sequence[Profile]) -> bool:
    """Whether a column could name the rows, or be a clock, a counter or a channel number."""
    values = _values(column)
    is_numbering = _are_whole(values) and all(a <= b for a, b in pairwise(values))
    return column is filled[0] or is_numbering or _looks_counted(values)


def is_axis(source: Source, name: str) -> bool:
    """Whether a column is a clock or a counter."""
    return name in _axes([each for each in source.profiles() if not each.is_empty])


def _axes(filled: Sequence[Profile]) -> set[str]:
    """The names of the clocks and counters, among the columns that hold anything."""
    found: set[str] = set()
    for each in filled:
        is_first = each is filled[0]
        if not each.is_numeric:
            is_found = vocabulary.is_clock_name(each.name) or is_date(each.cells[0].text)
        elif letter := _LETTER_T.fullmatch(each.name):
            unit = letter[1] or each.unit
            is_found = _t_is_time(
                each, unit, None if is_first else filled[0], follows_axis=bool(found)
            )
        else:
            is_found = _is_clock(each, is_first) or _is_counter(each, is_first)
        if is_found:
            found.add(each.name)
    return found


def _t_is_time(column: Profile, unit: str, first: Profile | None, *, follows_axis: bool) -> bool:
    """Whether ``t`` or ``T`` is no temperature. ``first`` is the first column, if that is another."""
    if _TEMPERATURE_UNIT.fullmatch(unit):
        return False
    if not column.cells or vocabulary.is_axis_unit(unit) or (not first and column.name == "t"):
        return True
    if not _rises(values := _values(column)):
        return False
    if not first or column.name == "t" or values[0] == 0:
        return True
    return rises_evenly(values) and (follows_axis or not _looks_counted(_values(first)))


def _is_clock(column: Profile, is_first: bool) -> bool:
    """Further to the right, a column of ``seconds`` may as well be a measured duration."""
    name = column.name.lstrip("%")  # a header can pose as a comment, as "%time" does in ROS
    values, is_named = _values(column), vocabulary.is_clock_name(name)
    if vocabulary.is_always_clock(name):  # "day_of_week" is one, and "day_length" is not
        return is_first or "_" not in name or _are_whole(values) or _rises(values)
    if is_first:
        return (is_named or vocabulary.is_axis_unit(column.unit)) and _rises(values)
    return is_named and _rises(values) and (rises_evenly(values) or values[0] == 0 < values[-1])


def _is_counter(column: Profile, is_first: bool) -> bool:
    values = _values(column)
    if column.is_blank:  # the index of pandas, or the row names of R
        return is_first and bool(values) and (_are_whole(values) or _rises(values))
    if not vocabulary.is_counter_name(column.name, is_first=is_first) or not _are_whole(values):
        return False
    if is_first or vocabulary.is_axis_unit(column.unit):
        return _rises(values)
    return _goes_by_ones(values) and (len(values) > 2 or values in ([0, 1], [1, 2]))


def _values(column: Profile) -> list[float]:
    return reals([cell.text for cell in column.cells])


def _are_whole(values: list[float]) -> bool:
    return all(value.is_integer() for value in values)


def _goes_by_ones(values: list[float]) -> bool:
    return _are_whole(values) and all(b - a == 1 for a, b in pairwise(values))


def _rises(values: list[float]) -> bool:
    """A coarse clock may show the same time twice, but it does not stand still."""
    is_constant = len(values) > 1 and values[0] == values[-1]
    return bool(values) and not is_constant and all(a <= b for a, b in pairwise(values))


def _looks_counted(values: list[float]) -> bool:
    return _rises(values) and (values[0] == 0 or _goes_by_ones(values) or rises_evenly(values))


def _could_be_signal(empty: Profile) -> bool:
    """Whether an empty column may be a measurement that is missing throughout."""
    name = empty.name
    return not (empty.is_blank or vocabulary.is_remarks_name(name) or vocabulary.is_time_name(name))


def _unreadable(column: Profile, *, is_first: bool, is_shaky: bool) -> Cell | None:
    """The first word of a column of text that looks like measurements, such as ``1.5 V``."""
    words = [cell for cell in column.cells if is_word(cell.text)]
    if column.is_numeric or not words or vocabulary.is_remarks_name(column.name):
        return None
    quantities = sum(vocabulary.is_quantity(cell.text) for cell in words)
    failures = sum(vocabulary.is_failure(cell.text) for cell in words)
    has_values = quantities > 0 or len(words) < len(column.cells)
    is_mostly_readings = has_values and 2 * (quantities + failures) > len(words)
    if is_first:  # it names the rows, unless there is nothing else to read
        is_suspect = is_shaky and is_mostly_readings
    elif is_shaky:
        has_digits = any(re.search(r"(?<![\w-])-?\d", cell.text) for cell in column.cells)
        is_flag = all(len(cell.text) == 1 and cell.text.isalpha() for cell in words)
        is_suspect = has_digits or (failures == len(words) and not is_flag)
    else:  # a constant column is a setting
        is_suspect = is_mostly_readings and len({cell.text for cell in column.cells}) > 1
    return words[0] if is_suspect else None
