"""The ranges of a sample run, and the formats that they propose."""

import fixed_point_cases as cases
import numpy as np
import pytest
import scipy.signal

import flowgraph as fg
from flowgraph import architectures, nodes


def through(function):
    graph = fg.Graph()
    graph.output("y", function(graph.input("u")))
    return graph


def test_a_range_covers_results_and_state_and_passes_over_nan():
    hoard = fg.node(lambda state, u: (state + np.abs(u), u / 4), state=np.array([-1.0, 0.0]))
    ranges = fg.measure_ranges(through(lambda u: hoard(u, name="hoard")), {"u": [2, -8, np.nan]})
    assert dict(ranges) == {"input u": (-8, 2), "hoard": (-2, 10)}


@pytest.mark.slow
def test_proposed_formats_beat_one_format_for_all_and_do_not_overflow():
    sos = scipy.signal.butter(4, 0.1, output="sos")
    graph, u = architectures.sos_cascade(sos), 300 * np.random.default_rng(0).normal(size=200)
    formats = fg.measure_ranges(graph, {"u": u}).formats(16)
    widest = max(formats.values(), key=lambda form: form.int_bits)
    tuned = fg.run_rounded(graph, {"u": u}, format=widest, formats=formats)
    plain = fg.run_rounded(graph, {"u": u}, format=widest)
    errors = [np.abs(each["y"] - scipy.signal.sosfilt(sos, u)).max() for each in (tuned, plain)]
    assert not tuned.overflows
    assert errors[0] < errors[1] / 10


@pytest.mark.parametrize(
    ("value", "int_bits"),
    [
        (0.0, 1),
        (-1.0, 1),
        (0.99, 1),
        (0.999, 2),
        (1.0, 2),
        (0.01, -5),
        (1e100, 334),
        (-1e-100, -331),
    ],
)
def test_a_format_is_the_finest_that_holds_the_rounded_value(value, int_bits):
    formats = fg.measure_ranges(through(lambda u: u), {"u": [value]}).formats(8, headroom=0)
    assert formats == {"input u": fg.FixedPoint(int_bits, 8 - int_bits)}


@pytest.mark.parametrize("engine", ["tokens", "native"])
def test_a_coefficient_gets_a_format_of_its_own(engine):
    graph, u = through(lambda u: 0.001 * u), {"u": [30000.0]}
    ranges = fg.measure_ranges(graph, u)
    assert str(ranges).splitlines()[-1].split() == ["coefficient", "gain", "0.001", "0.001"]
    formats = ranges.formats(16)
    assert formats["coefficient gain"] == fg.FixedPoint(-8, 24)
    found = fg.run_rounded(graph, u, format=fg.FixedPoint(1, 1), formats=formats, engine=engine)
    assert found["y"][0] == round(30000 * round(0.001 * 2**24) / 2**15) / 2**9


def test_every_key_is_one_that_formats_takes():
    graph = fg.Graph()
    p, u = graph.parameter("p", 2.0), graph.input("u")
    graph.output("y", p * nodes.Downsample(2)(cases.GRAPHS["iir"]()(p * u)), initial=[1.0])
    formats = fg.measure_ranges(graph, {"u": np.ones(8)}, parameters={"p": 50}).formats(20)
    options = {"format": fg.FixedPoint(2, 2), "formats": formats, "parameters": {"p": 50}}
    found = fg.run_rounded(graph, {"u": np.ones(8)}, **options)
    expected = fg.run(graph, {"u": np.ones(8)}, parameters={"p": 50})
    np.testing.assert_allclose(found["y"], expected["y"], rtol=1e-4)


def test_what_gives_no_format():
    graph = through(lambda u: 1 / u)
    assert "input u" not in fg.measure_ranges(graph, {"u": []}).formats(8)
    with pytest.raises(fg.DataError, match="infinite in the sample run"):
        fg.measure_ranges(graph, {"u": [0.0]}).formats(8)
    with pytest.raises(fg.DataError, match="from 1 to 53"):
        fg.measure_ranges(graph, {"u": [1.0]}).formats(54)
