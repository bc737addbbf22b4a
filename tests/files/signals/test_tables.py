"""Tables as people save them give the same numbers as clean ones, or a refusal that names the line."""

import csv
import random
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import flowgraph
from flowgraph import DataError
from flowgraph.files.signals import table_rows, table_sample
from flowgraph.files.signals.formats import ReadOptions, open_signals, signal_writer

nan = np.nan
CLEAN = "année,flow\n1871,1120.5\n1872,-0.25\n1873,963\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
BODY = CLEAN.partition("\n")[2]


@pytest.fixture
def saved(tmp_path):
    def save(contents):
        path = tmp_path / "in.csv"
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return path

    return save


def read(path, names=None, rows=2, **options):
    source = open_signals(path, ReadOptions(**options))
    chunks = list(source.chunks(names or source.names, rows=rows))
    values = {x: np.concatenate([c.values[x] for c in chunks]) for x in names or source.names}
    return values, {x: [text for c in chunks for text in c.labels[x]] for x in source.label_names}


SAME = {
    "clean": CLEAN,
    **{x: CLEAN.encode(x) for x in "utf-8-sig utf-16 utf-16-le utf-16-be utf-32 cp1252".split()},
    **{repr(x): CLEAN.replace("\n", x) for x in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n", "\t\n")},
    **{repr(x): CLEAN.replace(",", x) for x in (";", "\t", "|", "   ", " , ", ",\t")},
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "quoted decimal commas": '"' + GERMAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "sep": "sep=;\n" + GERMAN,
    "title": "The Nile\n" + CLEAN,
    "title with a comma": "The Nile, at Aswan\n" + CLEAN,
    "title with a quote": 'The "Nile" at 12" depth\n' + CLEAN,
    "padded title": "The Nile;\n;\n" + GERMAN,
    "settings": "Station,42\nRate,1.5\n\n" + CLEAN,
    "units": CLEAN.replace("flow\n", "flow\n[a],[m3]\n"),
    "comments": '# a, "b\n' + CLEAN.replace("1872", "# 1,2\n1872"),
    "header in a comment": "# The Nile\n# " + CLEAN,
    "header after a hash": "#" + CLEAN,
    "empty cells as gaps": CLEAN.replace("1872", ",\n1872") + ",\n,\n",
    "no last newline": CLEAN.strip(),
    "thousands": CLEAN.replace("1120.5", '"1,120.5"'),
    "German thousands": GERMAN.replace("1120", "1.120"),
    "French thousands": GERMAN.replace("1120", "1\u202f120"),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "exponents": GERMAN.replace("963", "+9,63E+02"),
    "case and spaces": CLEAN.replace("année,flow", " ANNÉE , F low "),
}


@pytest.mark.parametrize("kind", SAME)
def test_a_saved_table_gives_the_clean_numbers(saved, kind):
    values, labels = read(saved(SAME[kind]), ["année", "flow"])
    assert_array_equal(values["année"], [1871, 1872, 1873])
    assert_array_equal(values["flow"], [1120.5, -0.25, 963])
    assert not labels


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (BODY, {}, {"1": [1871, 1872, 1873], "2": [1120.5, -0.25, 963]}),
        ("Title\n1,2,3\n4,5,6\n", {}, {"1": [1, 4], "2": [2, 5], "3": [3, 6]}),
        ("1,5\n2,5\n", {}, {"1": [1, 2], "2": [5, 5]}),
        ("1,5\n2,5\n", {"decimal": ","}, {"1": [1.5, 2.5]}),
        ("y\n1,5\n2\n", {}, {"y": [1.5, 2]}),
        ("flow rate\n1\nNA\n#N/A\n2\n\n\n", {}, {"flow rate": [1, nan, nan, 2]}),
        ('y\n""\n1\n""\n', {}, {"y": [nan, 1, nan]}),
        ("y\r\r\n1\r\r\n2\r\r\n", {}, {"y": [1, 2]}),
        ("y\n1 120\n1 160,5\n", {}, {"y": [1120, 1160.5]}),
        ("NA\n1\n", {}, {"1": [nan, 1]}),
        ("a,b\n1,\n,2\nn/a,null\n", {}, {"a": [1, nan, nan], "b": [nan, 2, nan]}),
        ("a;b\n1;1,234\n", {"decimal": ","}, {"a": [1], "b": [1.234]}),
        ("a;b\n1;1,234\n", {"decimal": "."}, {"a": [1], "b": [1234]}),
        ("a;b\n1;1.234\n2;0,5\n", {}, {"a": [1, 2], "b": [1234, 0.5]}),
        ("a,b\n1,1.234\n", {}, {"a": [1], "b": [1.234]}),
        ("z\n1+2i\n(3-4j)\n-inf\n", {}, {"z": [1 + 2j, 3 - 4j, -np.inf]}),
        (",0\n0,1.5\n1,2.5\n", {}, {"1": [0, 1], "0": [1.5, 2.5]}),
        ("t,1,2\n0,5,6\n", {}, {"t": [0], "1": [5], "2": [6]}),
        ("год;x\n1;2\n".encode("cp1251"), {"encoding": "cp1251"}, {"год": [1], "x": [2]}),
    ],
)
def test_what_can_be_decided_is(saved, text, options, expected):
    values, _ = read(saved(text), **options)
    assert list(values) == list(expected)
    for name in expected:
        assert_array_equal(values[name], expected[name])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;b\n1;1,234\n", "line 2: in '1,234'.*--decimal"),
        ("a;b\n1;963\n2;1.120\n", "line 3: in '1.120'.*--decimal"),
        ('a,b\n1,"1,234"\n', "line 2: in '1,234'.*--decimal"),
        ("a;b\n1;0,5\n2;0,5\n3;2.5\n", "line 4: '2.5' does not fit"),
        ("y\n1,5\n2,5\n", "line 2: '1,5' could be one number or two"),
        ("1,5\n2,05\n", "line 2: '2,05' could be one number or two"),
        ("a,b\n1,2\n3,oops\n5,6\n", "line 3: 'oops' in column 'b'"),
        ("a,b\n1,oops\n3,4\n5,6\n", "line 2: .*'oops'"),
        ("1,oops\n3,4\n5,6\n", "line 1: .*'oops'"),
        ("2020-01-01,oops\n2020-01-02,4\n2020-01-03,6\n", "line 1: 'oops'"),
        ("a,b\noops,\n1,2\n3,4\n", "line 2: this line or line 1"),
        ("y\noops\n1\n2\n", "line 2: this line or line 1"),
        ("y\n1\n#DIV/0!\n2\n", "line 3: '#DIV/0!'"),
        ("y\n1\n####\n2\n", "line 3: '####'"),
        ("y\n1\n1_0\n2\n", "line 3: '1_0'"),
        ("y\n1\n1e999\n", "line 3: '1e999'.*not in range"),
        ("y\n1\n\n2\n", "line 3: an empty row"),
        ("a,b\n5,2\n,\n3,4\n", "line 3: an empty row"),
        ("a,b\n1,2\n3\n5,6\n", "line 3: it has 1 cell,"),
        ("a,b\n1,2\n3,4,5\n5,6\n", "line 3: it has 3 cells"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "line 2: it has 4 cells"),
        ("1.5,2\n3,4,5\n5,6,7\n", "line 1: it has 2 cells"),
        ("a,a\n1,2\n", "line 1: 2 columns are named 'a'"),
        ('a,b\n1,2\n3,4\n5,"6\n7,8\n', "line 4: a quote"),
        ("day,b\n2020-01-01,1\n2020-01-02,2\n2020-01-03,2\nTotal,5\n", "line 5: 'Total'"),
        ("who,b\nAnn,1\n# of them,2\n", "line 3: it could be a comment or a row"),
        ("a\n5kg\n6kg\n", "no column holds numbers"),
        ("a,b\n", "no (rows|column)"),
        ("", "no rows"),
        ("время;x\n1;2\n".encode("cp1251"), "line 1: .*--encoding"),
        ("é,b\n1,2\n".encode() + b"\xe9,3\n", "line 3: .*--encoding"),
        (CLEAN.encode("utf-16")[:-1], "line 4: .*not utf-16"),
        (b"PK\x03\x04abc", "workbook"),
        ("a,b\n1,2\n3,4\0\n", "line 3: .*zero byte"),
        pytest.param("1" * 1_000_001, "line 1: it has over 1,000,000 characters", id="long"),
        pytest.param("1," * 20_001, "line 1: it has over 20,000 columns", id="wide"),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused(saved, text, message):
    with pytest.raises(DataError, match=rf"in\.csv.*{message}"):
        read(saved(text))


def test_rows_far_below_the_header_are_held_to_the_same_rules(saved, monkeypatch):
    monkeypatch.setattr(table_sample, "SAMPLE_SIZE", 100)
    start = "a;b\n" + "1;1,250\n" * 2000
    assert set(read(saved(start + "1;0,5\n"), rows=500)[0]["b"]) == {1.25, 0.5}
    with pytest.raises(DataError, match="line 2003: 'x'"):
        read(saved(start + "1;0,5\n1;x\n"), rows=500)


def test_dates_and_text_are_carried_as_typed(saved):
    path = saved('Day;n;Flow;note\n01.02.2024;007;1,5;"a;\nb"\n;;;\n02.02.2024;008;;ok\n')
    source = open_signals(path)
    assert (source.names, source.label_names) == (["n", "Flow"], ["Day", "note"])
    (chunk,) = source.chunks(["3"], carry=["N"])
    assert_array_equal(chunk.values["3"], [1.5, nan])
    assert chunk.labels == {
        "Day": ["01.02.2024", "02.02.2024"],
        "n": ["007", "008"],
        "note": ["a;\nb", "ok"],
    }
    with pytest.raises(DataError, match=r"line 2: '01\.02\.2024' in column 'Day'"):
        list(source.chunks(["day"]))


def test_finding_a_column(saved):
    source = open_signals(saved("ab,AB,c d\n1,2,3\n"))
    assert [source.find(x) for x in ("AB", "C_D", "1")] == ["AB", "c d", "ab"]
    with pytest.raises(DataError, match="could be 'ab', 'AB'"):
        source.find("Ab")
    with pytest.raises(DataError, match=r"no column '4'.*'ab', 'AB', 'c d'"):
        source.find("4")


def test_the_nile_reads():
    path = Path(flowgraph.__file__).parent / "data" / "nile.csv"
    assert_array_equal(read(path)[0]["flow"], np.loadtxt(path, delimiter=",")[:, 1])


@pytest.mark.parametrize("options", [{"encoding": "rot13"}, {"encoding": "no"}, {"decimal": ";"}])
def test_bad_options(saved, options):
    with pytest.raises(DataError, match=next(iter(options))):
        open_signals(saved(CLEAN), ReadOptions(**options))


@pytest.mark.parametrize("suffix", [".csv", ".tsv"])
def test_written_text_is_never_a_formula(tmp_path, suffix):
    texts = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t=1", "a;=1", "a\n=1", "a,=1", "-2.5", "a"]
    path = tmp_path / f"out{suffix}"
    with signal_writer(path) as writer:
        writer.write({"=y": np.full(len(texts), -1.5)}, {"@x": texts})
    for delimiter in ",;\t":
        with path.open(newline="") as file:
            rows = list(csv.reader(file, delimiter=delimiter))
        risky = [x for row in rows for x in row if x.strip().startswith(tuple("=+-@"))]
        assert all(x.startswith(("-1.5", "-2.5")) for x in risky)
    assert_array_equal(read(path)[0]["'=y"], [-1.5] * len(texts))
    assert read(path)[1]["'@x"][-2:] == ["-2.5", "a"]


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".csv", ".tsv"])
def test_written_tables_read_back_exactly(tmp_path, suffix):
    rng, path = np.random.default_rng(0), tmp_path / f"out{suffix}"
    for _ in range(300):
        count, width = rng.integers(1, 6), rng.integers(1, 4)
        y = rng.normal(size=(count, width)) * 10.0 ** rng.integers(-300, 300, (count, width))
        y = [y, y + 1j * y[::-1], rng.integers(9999, size=y.shape) / 1000][rng.integers(3)]
        y[rng.random(y.shape) < 0.4] = nan
        texts = rng.choice(["a b", "# c", "d;5;e", 'f"', "g,1", "é|2", "h\ni"], count).tolist()
        labels = {"note": texts} if rng.random() < 0.5 else {}
        with signal_writer(path) as writer:
            writer.write({"y": y}, labels)
        values, back = read(path)
        assert (list(values), back) == ([f"y_{k}" for k in range(width)], labels), path.read_text()
        assert_array_equal(np.stack(list(values.values()), axis=1), y)


def test_a_numbered_column_is_not_written_as_a_row(tmp_path):
    with signal_writer(tmp_path / "out.csv") as writer:
        writer.write({"1": np.array([5.0])})
    assert (tmp_path / "out.csv").read_text() == "column_1\n5.0\n"


@pytest.mark.slow
def test_a_long_table_is_streamed(saved):
    source = open_signals(saved("a,b\n" + "1234567,7654321\n" * 40_000))
    tracemalloc.start()
    done = [chunk.done for chunk in source.chunks(["b"], rows=200)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < source.path.stat().st_size / 2
    assert (done[-1], done[100]) == (1, pytest.approx(0.5, abs=0.03))


@pytest.mark.slow
def test_damaged_tables_are_read_or_refused(saved):
    rng = random.Random(0)
    seeds = [x.encode() if isinstance(x, str) else x for x in SAME.values()]
    pieces = [bytes([x]) for x in b',;\t "\n\r#.-e0x\0\xff'] + [b"", b"NA", b"sep=", b"# "]
    outcomes = set()
    for _ in range(800):
        data = bytearray(rng.choice(seeds))
        for _ in range(rng.randint(1, 5)):
            at = rng.randrange(len(data) + 1)
            data[at : at + rng.choice([0, 1, 9, 40])] = rng.choice(pieces)
        try:
            outcomes.add(bool(read(saved(bytes(data)))[0]))
        except DataError as error:
            outcomes.add("in.csv" in str(error) and "refused")
    assert outcomes == {True, "refused"}


LATE_LINES = [
    *"Total,5|2020-21,5|2020-12,5|,5|,|NA,5|end,5|Mean 2020,3|2020-01-01|2020-01-01,1,2".split("|"),
    *"# a remark, 5|%paused|// 1,2||2020-01-01,NA|2020-01-01,oops|2020-01-01,1e999".split("|"),
    *['"2020-01-01","4"', '"two\nlines 1",4', '"open,4', "2020-01-01,4\r\r", "é 1,2", "1,\0"],
]


@pytest.mark.slow
@pytest.mark.parametrize("late", LATE_LINES)
def test_lines_in_bulk_are_read_as_they_are_one_by_one(saved, monkeypatch, late):
    rows = [f"2020-01-{1 + k % 28:02},{k}.5" for k in range(1020)]
    path = saved("\n".join(["date,flow", *rows[:1010], late, *rows[1010:], ""]))

    def outcome(rows):
        try:
            values, labels = read(path, rows=rows)
        except DataError as error:
            return str(error)
        return values["flow"].tobytes(), labels

    found = [outcome(rows) for rows in (1, 3, 2000)]
    monkeypatch.setattr(table_rows, "regular_cells", lambda *arguments: None)
    assert found == [outcome(500)] * 3


def test_numbers_are_written_as_python_spells_them(tmp_path, rng):
    edges = [0.0, -0.0, 1e-4, 9.999e-5, 1e16, 9999999999999998.0, 5e-324, np.inf, -np.inf, 3.0]
    values = np.append(edges, rng.standard_normal(5000) * 10 ** rng.uniform(-8, 20, 5000))
    with signal_writer(tmp_path / "out.csv") as writer:
        writer.write({"x": values})
    assert (tmp_path / "out.csv").read_text().split()[1:] == list(map(repr, values.tolist()))
