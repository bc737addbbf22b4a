"""Exports are read as they are. Where one is in doubt, the message has advice that works.

In the tables here, " / " parts the lines. The graph copies its input.
"""

import bz2
import csv
import datetime
import gzip
import io
import lzma
import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

import flowgraph as fg
from flowgraph.cli import main

nan = np.nan
COUNTED = "t,volt / 0,1.5 / 1,-0.25"
LABVIEW = (
    "LabVIEW Measurement\t / Writer_Version\t2 / Separator\tTab / Decimal_Separator\t. / "
    "Date\t2024/05/06 / ***End_of_Header***\t / \t / Channels\t1\t / Samples\t2\t / "
    "Y_Unit_Label\tVolts\t / X0\t0.0000000000000000E+0\t / Delta_X\t0.001000\t / "
    "***End_of_Header***\t\t / X_Value\tVoltage\tComment / 0.000000\t1.500000 / 0.001000\t-0.250000"
)
SEGMENT = LABVIEW.partition("***\t / ")[2]
SETTINGS = " / ".join(f"Setting {k},{k}.5" for k in range(40))


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "ux":
        graph = fg.Graph("copy")
        graph.output("y", 1 * graph.input(name))
        fg.save(graph, f"{name}.json")
    Path("one.toml").write_text("A = 1\nC = 1\nQ = 1\nR = 1\nP0 = 1\n")
    Path("two.toml").write_text("A = 1\nC = [[1], [1]]\nQ = 1\nR = 1\nP0 = 1\n")


def lines(table):
    return table.replace(" / ", "\n") + "\n"


@pytest.fixture
def copy(capsys):
    """The samples that the command copies from a table, or None, and what it says."""

    def call(table, options="", name="d.csv", graph="u.json"):
        if table is not None:
            Path(name).write_text(lines(table), "utf-8")
        code = main(["run", graph, name, *shlex.split(options)])
        printed = capsys.readouterr()
        rows = csv.DictReader(io.StringIO(printed.out))
        return None if code else [float(row["y"] or "nan") for row in rows], printed.err

    return call


EXPORTS = {
    "Fortran, double precision": "step energy / 1 1.5D+00 / 2 -2.50D-01",
    "Fortran, list-directed": "   step   energy /      1   0.1500d1 /      2  -0.2500Q+00",
    "Fortran, under a rule": " iter   energy /  ----   ------ /    1   1.5 /    2  -0.25",
    "units": "time,volt / s,V / 0,1.5 / 1,-0.25",
    "units, some blank": "time;volt / ;mV / 0;1,5 / 1;-0,25",
    "units of a date": "Date,Speed / yyyy-mm-dd,m/s / 2024-01-01,1.5 / 2024-01-02,-0.25",
    "units between blanks": "time  accel /    s  m/s^2 /  0.0    1.5 /  0.1  -0.25",
    "units of one column": "Voltage / V / 1.5 / -0.25",
    "Keysight": "x-axis,1 / second,Volt / -1.0E-06,+1.5E+00 / +0.0E+00,-250.0E-03",
    "Rigol": "X,CH1,Start,Increment, / Sequence,Volt,-1.0e-03,1.0e-06 / 0,1.5e+00, / 1,-2.5e-01,",
    "Rigol, timed": "X,CH1, / Second,Volt, / -3.0e-03,1.5e+00, / -2.9e-03,-2.5e-01,",
    "Siglent": "Record Length,Analog:2 / Sample Rate,1000.0 / Second,Volt / -0.001,1.5 / 0.0,-0.25",
    "Siglent, with a source": "Model,SDS / Vertical Scale,0.5 / Source,CH1 / Second,Value / 0,1.5 / 1,-0.25",
    "Tektronix": "Model,MSO54 / Record Length,2 /  / Label, / TIME,CH1 / -1e-6,1.5 / 0,-0.25",
    "LeCroy": "LECROYWR,1234,Waveform / Segments,1,SegmentSize,2 / Segment,TrigTime,TimeSinceSegment1"
    " / #1,06-May-2024 10:00:00,0 / Time,Ampl / -1e-6,1.5 / 0,-0.25",
    "PicoScope": "Time,Channel A / (ms),(V) /  / -1.0,1.5 / 0.0,-0.25",
    "Digilent": "#Digilent WaveForms / #Sample rate: 8000Hz /  / Time (s),Channel 1 (V) / 0,1.5 / 1,-0.25",
    "Campbell": '"TOA5","Hill","CR1000","123","Std.32","CPU:a.CR1","99","Hourly" / '
    '"TIMESTAMP","RECORD","AirT" / "TS","RN","Deg C" / "","","Avg" / '
    '"2024-06-01 00:00:00",100,1.5 / "2024-06-01 01:00:00",101,-0.25',
    "HOBO": '"Plot Title: 42" / "#","Date Time, GMT+01:00","Temp, °C","Stopped" / '
    "1,05/06/24 10:00:00 AM,1.5, / 2,05/06/24 11:00:00 AM,-0.25,Logged",
    "Arduino": "millis,value / 1003,1.5 / 2017,-0.25",
    "LabVIEW": LABVIEW,
    "LabVIEW, decimal commas": LABVIEW.replace(".", ","),
    "LabVIEW, commas": LABVIEW.replace("\t", ","),
    "LabVIEW, no clock": LABVIEW.replace("0.000000\t", "\t").replace("0.001000\t-", "\t-"),
    "LabVIEW, a comment": LABVIEW.replace("1.500000", "1.500000\tfirst run"),
    "R, write.table": '"flow" / "1" 1.5 / "2" -0.25',
    "R, write.table with tabs": '"flow"\t"site" / "1"\t1.5\t"a" / "2"\t-0.25\t"b"',
    "R, write.table unquoted": "site flow / 1 a 1.5 / 2 b -0.25",
    "R, write.csv": '"","flow" / "7",1.5 / "3",-0.25',
    "R, write.csv2": '"";"flow" / "1";1,5 / "2";-0,25',
    "pandas": ",flow / 0,1.5 / 1,-0.25",
    "pandas, saved twice": ",Unnamed: 0,flow / 0,0,1.5 / 1,1,-0.25",
    "pandas, to_string": "  site  flow / 0    a  1.50 / 1    b -0.25",
    "aligned names": "Time (s)   Volt (V) / 0.0        1.5 / 0.1        -0.25",
    "names with units": "Time (s) Volt (V) / 0.0 1.5 / 0.1 -0.25",
    "names of several words": "Elapsed time    Probe voltage / 0.0   1.5 / 0.1   -0.25",
    "MATLAB comments": "% run 3, 5 May / % t volt / 0 1.5 / % paused / 1 -0.25",
    "COMSOL": "% Model:   a.mph / % Time (s)    Temperature (K) / 0    1.5 / 1    -0.25",
    "C comments": "// made by a logger, version 2 / t,v / 0,1.5 / // paused / 1,-0.25",
    "2,000 comments": "# remark 1, 2 / " * 2000 + COUNTED,
    "2,000 comments with %": "% remark / " * 2000 + COUNTED,
    "2,000 settings": "gain = 2 / " * 2000 + COUNTED,
    "settings": f"{SETTINGS} / {COUNTED}",
    "settings with semicolons": f"{SETTINGS.replace(',', ';')} /  / {COUNTED}",
    "settings with tabs": f"{SETTINGS} / t v / 0 1.5 / 1 -0.25".replace(",", "\t"),
    "settings in sections": f"[Device] / Rate: 100 / Start: 2024-01-01 12:00 / [Data] / {COUNTED}",
    "settings above names of rows": "Rate,100 / Gain,2 /  / site,flow / Ann,1.5 / Bob,-0.25",
    "settings above one column": "Rate = 100 / Gain = 2 / 1.5 / -0.25",
    "a count above the header": f"2 / {COUNTED}",
    "a date above the header": f"2024-05-06 10:00 / Rate,100 / {COUNTED}",
    "a last column left out": "t,flow,note / 0,1.5 / 1,-0.25",
    "a last column left out, blanks": "t flow comment / 0 1.5 / 1 -0.25",
    "an empty last column": "t,flow,spare / 0,1.5, / 1,-0.25,",
    "an empty first column": ",flow / ,1.5 / ,-0.25",
    "an empty first column, no header": ",1.5 / ,-0.25",
    "a counter": "sample,volt / 1,1.5 / 2,-0.25",
    "a counter and a clock": "n,time_ms,volt / 1,10,1.5 / 2,20,-0.25",
    "a temperature": "Second,T / 1,1.5 / 2,-0.25",
    "a temperature by date": "date,t / 2024-01-01,1.5 / 2024-01-02,-0.25",
    "a temperature by its unit": "T (°C),site / 1.5,a / -0.25,b",
    "a clock called T": "T,volt / 0,1.5 / 1,-0.25",
    "a count that is measured": "year,n / 2020,1.5 / 2021,-0.25",
    "a measured duration": "site,seconds / a,1.5 / b,-0.25",
    "a column called sample": "sample,site / 1.5,a / -0.25,b",
    "remarks with numbers": "t,flow,what / 0,1.5,3 gates open / 1,-0.25,2 gates open",
    "rows named by a dose": "dose,response / 5 mg,1.5 / 10 mg,-0.25",
    "a constant range": "volt,range / 1.5,10 V / -0.25,10 V",
    "a year with a footnote": "year,flow / 1871,1.5 / 1872*,-0.25",
    "a company": "name,flow / Shell,1.5 / Total Energies,-0.25",
    "a title above names that are units": "Nile, at Aswan / day,m / 6,1.5 / 0,-0.25",
    "a setting above names that are units": "Gain,2 / day,V / 6,1.5 / 0,-0.25",
    "a clock called T on the right": "volt,T / 1.5,0 / -0.25,1",
    "comments without a space": "%run 1 2 / %t volt / 0 1.5 / %paused here / #again / 1 -0.25",
    "a numbered channel between blanks": "Time   Channel 1 / 0.0   1.5 / 0.1   -0.25",
    "one name for date and time": "timestamp temp / 2024-01-01 10:00 1.5 / 2024-01-01 10:01 -0.25",
    "months in figures": "month,v / 2020-11,1.5 / 2020-12,-0.25",
    "the end mark of DOS": COUNTED + "\n\x1a",
}


@pytest.mark.parametrize("kind", EXPORTS)
def test_an_export_is_read_as_it_is(copy, kind):
    Path("d.csv").write_text(lines(EXPORTS[kind]).replace("\x1a\n", "\x1a"), "utf-8")
    values, said = copy(None)
    assert values == [1.5, -0.25], said


@pytest.mark.parametrize(
    ("table", "options", "expected"),
    [
        ("step energy / 1 1.25D+00 / 2 2.50D+00", "", [1.25, 2.5]),
        ("n x / 1 0.1250-100 / 2 0.1250+101", "", [0.125e-100, 0.125e101]),
        ("Second,T / 1,293.5 / 2,294.6", "", [293.5, 294.6]),
        ("DATE,RATE / 2024-01-02,3.95 / 2024-01-03,.", "", [3.95, nan]),
        ("time,volt / s,V / 0,1.5", "", [1.5]),
        ("time,volt / s,V / 0,1.5", "--input u=V", [1.5]),
        ("x-axis,1,2 / second,Volt,Volt / -1.0E-06,+1.5E-03,+7.0E-03", "--input u=2", [7e-3]),
        (
            "X,CH1,Start,Increment, / Sequence,Volt,-1.0e-03,1.0e-06 / 0,1.5e-01,",
            "--input u=CH1",
            [0.15],
        ),
        ("Time (s)   Volt (V) / 0.0        1.5", "--input 'u=Volt (V)'", [1.5]),
        ('"a" "b" / "1" 10.5 20.5', "--input u=a", [10.5]),
        ("a\tb / Ann\t10.5\t20.5 / Bob\t1\t2", "--input u=a", [10.5, 1]),
        (
            "Record Length,2,,0.0,9.6, / Source,CH1,,0.1,9.8, / ,,,0.2,10,",
            "--input u=5",
            [9.6, 9.8, 10],
        ),
        ("% humidity,site / 45,a / 50,b", "--input 'u=% humidity'", [45, 50]),
        ("%time,field.x / 1,45 / 2,50", "--input u=field.x", [45, 50]),
        ("y / 1 120 / 1 160 / 963", "", [1120, 1160, 963]),
        (f"{LABVIEW} / {SEGMENT}", "", [1.5, -0.25, 1.5, -0.25]),
        ("X_Value,a,X_Value,b / 0,1.5,0,2.5", "--input u=b", [2.5]),
        ("n / 1 / 2 / 3", "", [1, 2, 3]),
        ("value,name / 1,Ann / 2,Bob / 3,Cy", "", [1, 2, 3]),
        ("t,flow / 0, / 1,NA", "", [nan, nan]),
        (
            "2001 1 1.5 / 2001 2 -99.99 / 2001 3 -99.990",
            "--input u=3 --missing=-99.99",
            [1.5, nan, nan],
        ),
        ("t;v / 0;1,5 / 1;-99,99", "--missing -99.99", [1.5, nan]),
        ("t,v / 0,-99 / 1,-999 / 2,m / 3,9", "--missing=-99,-999 --missing M", [nan, nan, nan, 9]),
        ("t,v / 0,-- / 1,-- / 2,1.5", "--missing=--", [nan, nan, 1.5]),
        ("v / -9.9E+37 / -- / 1.5", "--missing -9.9e37 --missing --", [nan, nan, 1.5]),
        ("v / ? / 1.5", "--missing ?", [nan, 1.5]),
        ("Site,5,10 / A,1.5,2.5", "--header 1 --input u=10", [2.5]),
        ("100,200 / 1.5,2.5", "--header 1 --input u=200", [2.5]),
        ("# t,v / # made today / 0,1.5", "--header 1", [1.5]),
        ("A title / NA,1 / 2,3", "--header none --input u=2", [1, 3]),
        ("1,2 / 3,4 / t,v / 0,1.5", "--header 3", [1.5]),
        ("9 / 9 / 1.5", "--skip 2", [1.5]),
        ("t:v / 0:1.5", "--delimiter :", [1.5]),
        ("t\tv / 0\t1.5", r"--delimiter '\t'", [1.5]),
    ],
)
def test_the_values_of_a_table(copy, table, options, expected):
    values, said = copy(table, options)
    assert values is not None, said
    assert_array_equal(values, expected)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("sample,volt / 1,1.5 V / 2,1.6 V", "line 2, '1.5 V' in column 'volt'"),
        ("Messung,Wert / 1,1.5V / 2,1.5V", "line 2, '1.5V' in column 'Wert'"),
        ("Messung,Wert / 1,0x1F / 2,0x20", "'0x1F'"),
        ("Messung,Wert / 1,ERR / 2,ERR", "'ERR'"),
        ("Messung,Wert / 1,NA / 2,NA", "Choose from"),
        ("1,1.5 V / 2,1.6 V", "line 1, '1.5 V'"),
        ("temp,humidity / 21.5,45% / 21.2,46%", "'45%'"),
        (",price / 0,$1.50 / 1,$1.60", "line 2, '$1.50' in column 'price'"),
        ("price / $1.50 / $1.60", "line 2: no column holds numbers: '$1.50'"),
        ("subject,RT / 7,350 ms / 3,410 ms", "'350 ms'"),
        ("Messung,T / 1,293.5 / 2,294.6", "Choose from"),
        ("x,T / 0,293.5 / 1,294.6 / 2,295.7", "Choose from"),
        ("Messung,day_length / 1,12.5 / 2,12.4", "Choose from"),
        ("Pressure / 3 990.25 / 2 990.5", "could be one number"),
        ("v / - / - / 1.5", "could name the columns"),
        ("site,v / A,- / B,1.5", "could name the columns"),
        ("month,v / Jan,m / Feb,1.5", "could name the columns"),
        ("Country,1899,1900,Notes / Aa,1.5,2.5,x", "could be years"),
        ("Sample,400,410,420 / A,0.15,0.25,0.3", "could be labels"),
        ("year,y / 2020,1.5 / 2021,2.5 / 2020-21,4", "line 4: '2020-21'"),
        ("year,y / 2020,1.5 / 2021,2.5 / Source: survey 2022,", "line 4: 'Source"),
        ("month,y / Jan,1.5 / Feb,2.5 / Total Q1,4", "line 4: 'Total Q1'"),
        ("id,name / 1,Ann / 2,Bob", "no column for the input"),
        (",name / 0,Ann / 1,Bob", "no column for the input"),
        ("Second,state / 0.5,on / 0.7,off", "no column for the input"),
        ("time,T,volt / 0,293.5,1.5 / 1,293.1,1.6", "Choose from"),
        ("year,y / 2020,1.5 / 2021,2.5 / Total 2020-21,4", "line 4: 'Total 2020-21'"),
        ("year,y / 2020,1.5 / 2021,2.5 / 2020-2021,4", "line 4: '2020-2021'"),
        ("year,y / 2020,1.5 / 2021,2.5 / Avg. of 2,2", "line 4: 'Avg. of 2'"),
        ("month,y / Jan,1.5 / Feb,2.5 / 2020 total,4", "line 4: '2020 total'"),
        ("year,site,y / 2020,a,1.5 / 2021,b,2.5 / ,Total,4", "line 4: 'Total'"),
        ("Elapsed time volt / 0 1.5", "3 words for 2 columns"),
        ("t,v / 1,1,5 / 2,2,5", "line 2: it has 3 cells"),
        ("t flow / 1 1.5 0.2 / 2 1.6 0.3", "line 2: it has 3 cells"),
        ("t,flow,note / 0,1.5,a / 1,1.6,b / 2,1", "line 4: it has 2 cells"),
        (f"{LABVIEW} / {SEGMENT.replace('Voltage', 'Current')}", "line 24: this segment has other"),
    ],
)
def test_nothing_else_is_taken_for_the_measurement(copy, table, message):
    values, said = copy(table)
    assert values is None
    assert message in said


@pytest.mark.parametrize(
    ("table", "options", "advice", "expected"),
    [
        ("Pressure / 1 990.25 / 2 990.5", "--input u=2", "--delimiter space", [990.25, 990.5]),
        ("Pressure / 1 990.25 / 2 990.5", "", "--delimiter tab", [1990.25, 2990.5]),
        ("Country,Code,1960,1961 / Aa,A,1.5,2.5", "--input u=3", "--header 1", [1.5]),
        ("Country,Code,1960,1961 / Aa,A,1.5,2.5", "--input u=3", "--header none", [1960, 1.5]),
        (
            '"Source","WDI", /  / "Updated","2024-06-28", /  / "Name","Code","1960","1961", / '
            '"Aa","A","1.5","2.5",',
            "--input u=1961",
            "--header 5",
            [2.5],
        ),
        (
            "time\t\tvolt\tamp / 0\t1.5\t7\t / 1\t2.5\t8\t",
            "--input u=volt",
            "--delimiter space",
            [1.5, 2.5],
        ),
        (
            "time\t\tvolt\tamp / 0\t1.5\t7\t / 1\t2.5\t8\t",
            "--input u=volt",
            "--delimiter tab",
            [7, 8],
        ),
        ("time\t\tvolt\tamp / 0\t1.5\t7", "--input u=volt", "--delimiter space", [1.5]),
        ("time\tvolt\tamp / 0\t\t1.5\t7", "--input u=volt", "--delimiter space", [1.5]),
        ("sample,volt / 1,- / 2,- / 3,1.5", "", "--missing=-", [nan, nan, 1.5]),
        ("sample,volt / 1,no data / 2,no data / 3,1.5", "", "--missing='no data'", [nan, nan, 1.5]),
        ("n x / 1 1.5 / 2 ***** / 3 2.5", "", "--missing='*****'", [1.5, nan, 2.5]),
        ("1,oops / 3,4 / 5,6", "--input u=2", "--missing=oops", [nan, 4, 6]),
        ("1,oops / 3,4 / 5,6", "--input u=2", "--skip 1", [4, 6]),
        ("depth,5,10 / 0,1.5,2.5 / 1,3,4", "--input u=10", "--header 1", [2.5, 4]),
        ("time,flow / ticks,buckets / 0,1.5", "--input u=flow", "--header 1", [1.5]),
        ("Nile,Aswan / time,flow / 0,1.5", "--input u=flow", "--header 2", [1.5]),
        ("Price,Close / Ticker,AAPL / Date, / 2024-01-02,1.5", "", "--header 1", [1.5]),
        ("v,v / 1.5,2.5", "--input u=2", "--skip 1", [2.5]),
        ("Elapsed time volt / 0 1.5", "--input u=2", "--skip 1", [1.5]),
        ("Nile,Aswan / 0,1.5,2.5", "--input u=2", "--skip 1", [1.5]),
        ("Rate,100 / site,flow / Ann,1.5 / Bob,2 / Cy,3", "", "--header 2", [1.5, 2, 3]),
        ("100,2,0 / t,v / 0,1.5 / 1,2.5", "", "--header 2", [1.5, 2.5]),
        ("t;v / 0;1,234", "", "--decimal ,", [1.234]),
        ("t;v / 0;1,234", "", "--decimal .", [1234]),
        ("v / 1,5 / 2,5", "", "--decimal ,", [1.5, 2.5]),
        ("v / 1,5 / 2,5", "--input u=2", "--decimal .", [5, 5]),
    ],
)
def test_the_advice_works(copy, table, options, advice, expected):
    values, said = copy(table, options)
    assert values is None
    assert advice in said
    values, said = copy(table, f"{options} {advice}")
    assert values is not None, said
    assert_array_equal(values, expected)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("date,index / 2020-01-01,100 / 2020-01-02,101 / 2020-01-03,102", [100, 101, 102]),
        ("time,sample / 0,1 / 1,2 / 2,3", [1, 2, 3]),
        ("t,step / 0,0 / 1,1", [0, 1]),
        ("name,seconds / a,10 / b,20 / c,30", [10, 20, 30]),
        ("points,team / 12,a / 15,b / 31,c", [12, 15, 31]),
        ("steps,date / 40,2020-01-01 / 52,2020-01-02 / 90,2020-01-03", [40, 52, 90]),
        ("sample,time / 1,0.1 / 2,0.2 / 3,0.3", None),
        ("step,state / 10,ON / 25,OFF / 31,ON", None),
        ("time,RECORD / 0,1 / 1,2 / 2,3", None),
        ("time,state,sample / 0,ON,1 / 1,OFF,2 / 2,ON,3", None),
        ("sample,seconds / 1,0 / 2,0.1 / 3,0.2", None),
    ],
)
def test_a_lone_series_may_have_the_name_of_a_counter(copy, table, expected):
    assert copy(table)[0] == expected


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("date,price,change / 2020-01-01,1.5,5% / 2020-01-02,2.5,67%", [1.5, 2.5]),
        ("t,volt,range / 0,12,20 V / 1,3,5 V", [12, 3]),
        ("t,packet,volt / 0,17,1.5 V / 1,19,1.6 V", None),
        ("pos,volt / 1,OVLD / 2,OVLD", None),
    ],
)
def test_quantities_beside_a_column_cast_doubt_only_if_it_may_count(copy, table, expected):
    assert copy(table)[0] == expected


@pytest.mark.parametrize(
    "keys",
    [
        ("2019-20", "2020-21", "2021-22"),
        ("2010-11", "2011-12", "2012-13"),
        ("2019-2020", "2020-2021", "2021-2022"),
        ("Jan 2020", "Feb 2020", "Mar 2020"),
        ("sales", "% growth", "staff"),
    ],
)
def test_ordinary_names_of_rows_are_no_totals_or_comments(copy, keys):
    rows = " / ".join(f"{key},{k}.5" for k, key in enumerate(keys))
    assert copy(f"period,v / {rows}")[0] == [0.5, 1.5, 2.5]


def test_an_empty_column_is_not_read_in_silence(copy):
    assert copy("sample,volt / 1, / 2,")[0] is None
    for table, options in [("t,v / 0, / 1,", ""), ("t,v,w / 0,NA,1 / 1,NA,2", "--input u=v")]:
        values, said = copy(table, options)
        assert_array_equal(values, [nan, nan])
        assert "every sample of 'v' in d.csv is missing" in said
    assert "missing" not in copy("t,v / 0, / 1,2")[1]


def test_the_command_says_what_it_chose(copy):
    assert copy(COUNTED)[1] == "reading the column 'volt' of d.csv as the input 'u'\n"
    assert copy(COUNTED, "--input u=volt")[1] == ""
    assert copy("t,u / s,V / 0,1")[1] == "taking line 2 of d.csv for units\n"


def test_an_input_x_is_not_the_counter_of_an_oscilloscope(copy):
    assert copy(EXPORTS["Rigol"], graph="x.json")[0] == [1.5, -0.25]
    assert copy("X,Y / 1,5 / 2,7", graph="x.json")[0] == [1, 2]


def test_a_column_that_starts_late_is_not_empty(copy):
    top = "t,a,b / " + "0,1.5, / " * 1500
    assert "Choose from" in copy(top + "1,1.5,2.5")[1]
    assert copy(top + "1,1.5,ok")[0] == [1.5] * 1501


@pytest.mark.parametrize(
    ("model", "table", "chosen"),
    [
        ("one.toml", "t,flow,note / 0,1.5,", "'flow'"),
        ("one.toml", '"","flow" / "1",1120', "'flow'"),
        ("one.toml", "Second,T / 1,293.5 / 2,294.6", "'T'"),
        ("two.toml", "x,y / 1,2 / 2,3", "'x', 'y'"),
        ("two.toml", "1,2 / 2,3", "'1', '2'"),
        ("two.toml", "t,a,b / 0,1.5, / 1,2.5,", "'a', 'b', with 2 missing values"),
        ("two.toml", "x-axis,1,2 / second,Volt,Volt / -1.0E-06,+1.5E-03,+7.0E-03", "'1', '2'"),
    ],
)
def test_the_measurements_of_kalman(model, table, chosen, capsys):
    Path("d.csv").write_text(lines(table))
    assert main(["kalman", model, "d.csv"]) == 0
    assert capsys.readouterr().out.splitlines()[0].endswith(f" of {chosen}")


def test_kalman_makes_up_no_count_with_a_counter(capsys):
    Path("d.csv").write_text(lines("sample,volt / 1,1.5 / 2,1.6"))
    assert main(["kalman", "two.toml", "d.csv"]) == 2
    assert "would get 1: 'volt'" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["d.dat", "d.LVM", "d.log"])
def test_other_names_for_a_table(copy, name):
    assert copy(COUNTED, name=name)[0] == [1.5, -0.25]


def test_an_unknown_name_is_read_once_the_delimiter_is_given(copy):
    assert "--delimiter" in copy(COUNTED, name="d.s1p")[1]
    assert copy(COUNTED, "--delimiter comma", name="d.s1p")[0] == [1.5, -0.25]


@pytest.mark.parametrize(("module", "suffix"), [(gzip, "gz"), (bz2, "bz2"), (lzma, "xz")])
def test_a_compressed_table(copy, module, suffix):
    path = Path(f"d.csv.{suffix}")
    for encoding in ("utf-16", "cp1252", "utf-8"):
        path.write_bytes(module.compress(lines(f"Größe / {COUNTED}").encode(encoding)))
        assert copy(None, name=path.name)[0] == [1.5, -0.25]
    path.write_bytes(path.read_bytes()[:-9])
    assert f"{path} cannot be unpacked" in copy(None, name=path.name)[1]


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("d.xlsx")


@pytest.mark.parametrize(
    "rows",
    [
        [["t", "volt"], [0, 1.234], [1, None], [2, 1e-20]],
        [
            ["A title, 2024"],
            [],
            [None, "t", "volt"],
            [None, "s", "V"],
            [None, 0, 1.234],
            [None, 1],
            [None, 2, 1e-20],
        ],
        [
            ["day", "a\nb"],
            [datetime.date(2024, 1, 1), "1.234"],
            [datetime.date(2024, 1, 2), "#N/A"],
            [datetime.datetime(2024, 1, 2, 12), 1e-20],
        ],
        [[1.234], ["NA"], [1e-20]],
    ],
)
def test_a_workbook(copy, rows):
    workbook(notes=[["Measured in May"]], data=rows)
    values, said = copy(None, name="d.xlsx")
    assert values is not None, said
    assert_array_equal(values, [1.234, nan, 1e-20])


def test_a_workbook_in_doubt(copy):
    workbook(May=[["v"], [1.5]], June=[["v"], [2.5], ["=A2*2"], [1]])
    assert "--sheet 2" in copy(None, name="d.xlsx")[1]
    assert copy(None, "--sheet 2", name="d.xlsx")[0] == [1.5]
    assert "line 3: '=A2*2'" in copy(None, "--sheet june", name="d.xlsx")[1]
    assert "'May', 'June'" in copy(None, "--sheet July", name="d.xlsx")[1]
    assert "cannot be read as a workbook" in copy(COUNTED, name="d.xlsx")[1]


@pytest.mark.parametrize("form", ["d.csv", "d.csv.gz", "d.txt"])
@pytest.mark.parametrize(
    "index", [None, [4, 9, 2], pd.date_range("2024-01-01", periods=3), ["a", "b", "c"]]
)
def test_what_pandas_writes(copy, form, index):
    frame = pd.DataFrame({"flow": [1.5, nan, -0.25], "site": ["x", "y", "z"]}, index)
    if form == "d.txt":
        frame.to_string(form)
    else:
        frame.to_csv(form)
    values, said = copy(None, name=form)
    assert values is not None, said
    assert_array_equal(values, frame["flow"])


def test_a_missing_code_in_an_array(copy):
    samples = np.float32([1.5, -99.99])
    np.save("d.npy", samples)
    savemat("d.mat", {"v": samples})
    for name in ("d.npy", "d.mat"):
        assert_array_equal(copy(None, "--missing=-99.99", name=name)[0], [1.5, nan])
