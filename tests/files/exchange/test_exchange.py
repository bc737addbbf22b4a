"""SDF3, PNML and VCD, read back by other people's readers where there are any."""

import warnings
from fractions import Fraction
from xml.etree import ElementTree

import pytest
import vcdvcd
from random_graphs import dataflow
from support import gains, smoother

import flowgraph as fg
from flowgraph import architectures, nodes
from flowgraph.files.exchange import sdf3

CAMERA = """<?xml version="1.0"?>
<sdf3 type="sdf" version="1.0"><applicationGraph name="camera"><sdf name="camera" type="c">
  <actor name="grab"><port name="o" type="out" rate="6"/><port name="i" type="in" rate="6"/></actor>
  <actor name="code"><port name="i" type="in" rate="2"/><port name="o" type="out" rate="2"/></actor>
  <channel name="lines" srcActor="grab" srcPort="o" dstActor="code" dstPort="i"/>
  <channel name="room" srcActor="code" srcPort="o" dstActor="grab" dstPort="i" initialTokens="6"/>
</sdf><sdfProperties>
  <actorProperties actor="grab">
    <processor type="a" default="true"><executionTime time="99"/></processor>
    <processor type="b" default="true"><executionTime time="10"/></processor>
    <processor type="c"><executionTime time="77"/></processor>
  </actorProperties>
  <actorProperties actor="code">
    <processor type="a" default="true"><executionTime time="4"/></processor>
  </actorProperties>
</sdfProperties></applicationGraph></sdf3>"""


def loaded(text, tmp_path):
    (tmp_path / "g.xml").write_text(text)
    return fg.load(tmp_path / "g.xml")


def test_sdf3_keeps_names_times_and_overlap(tmp_path):
    graph = loaded(CAMERA, tmp_path)
    report = fg.analyze(graph)
    assert (report.repetitions, report.period) == ({"grab": 1, "code": 3}, 14)
    assert fg.simulate_timed(graph, steps=5).period == 14
    assert fg.analyze(graph, interval={"code": 4}).period == 22


@pytest.mark.parametrize(
    "graph",
    [smoother(), architectures.three_rotor_step(), *(dataflow(seed)[0] for seed in range(6))],
)
def test_the_sdf3_round_trip_keeps_the_period(graph, tmp_path):
    before = fg.analyze(graph, latency={nodes.Gain: 3})
    after = fg.analyze(fg.load(fg.save(graph, tmp_path / "g.xml", latency={nodes.Gain: 3})))
    assert (after.live, after.period) == (before.live, before.period)
    assert before.repetitions.items() <= after.repetitions.items()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<sdf3", '<!DOCTYPE s [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]><sdf3', "entities"),
        ("</sdf3>", "", "not well-formed"),
        ('rate="2"', 'rate="two"', "rate='two'"),
        ('rate="2"', 'rate="99999999999*1"', "at most 1,000 numbers"),
        ('initialTokens="6"', 'initialTokens="9999999999"', "1,000,000"),
        ('dstActor="code"', 'dstActor="cod"', "names the actor 'cod'"),
        ('dstPort="i"', 'dstPort="j"', "no port 'j'"),
        ('srcPort="o"', 'srcPort="i"', "starts at a port of the type in"),
        ('time="4"', 'time="nan"', "time='nan'"),
        ("applicationGraph", "architectureGraph", "no <applicationGraph>"),
    ],
)
def test_bad_sdf3_is_refused(old, new, message, tmp_path):
    with pytest.raises(fg.DataError, match=rf"cannot load .*g\.xml.*{message}"):
        loaded(CAMERA.replace(old, new), tmp_path)


def test_the_limits_on_size_and_repetitions(tmp_path):
    with (tmp_path / "big.xml").open("wb") as file:
        file.truncate(sdf3.MOST_BYTES + 1)
    with pytest.raises(fg.DataError, match="larger than 20 MB"):
        fg.load(tmp_path / "big.xml")
    graph = loaded(
        CAMERA.replace('rate="6"', 'rate="999983"').replace('rate="2"', 'rate="999979"'), tmp_path
    )
    with pytest.raises(fg.GraphError, match="over 200,000 firings"):
        fg.analyze(graph)
    with pytest.raises(fg.GraphError, match="period"):
        fg.simulate_timed(graph, steps=1)


def test_snakes_plays_the_pnml(tmp_path):
    with warnings.catch_warnings(action="ignore"):
        import snakes.nets

        net = snakes.nets.loads(fg.save(smoother(), tmp_path / "g.pnml").read_text())
    source = net.transition("t5")
    for _ in range(2):
        source.fire(snakes.nets.Substitution())  # with no arc in, it has no variable to bind
    fired = 0
    while ready := [step for step in net.transition() if step is not source and step.modes()]:
        ready[0].fire(ready[0].modes()[0])
        fired += 1
    assert (len(net.place("p5").tokens), fired) == (2, 12)  # the delay and its gain run one ahead


@pytest.mark.parametrize("suffix", ["pnml", "xml"])
def test_names_stay_text_in_xml(suffix, tmp_path):
    name, graph = '<a b="c">&θ\\', fg.Graph("g\x00")
    graph.output("y", graph.add(nodes.Gain(2), graph.input("u"), name=name).out)
    root = ElementTree.parse(fg.save(graph, tmp_path / f"g.{suffix}"))
    assert name in [text for element in root.iter() for text in (element.text, element.get("name"))]


def test_vcdvcd_reads_the_waveform(tmp_path):
    timed = fg.simulate_timed(smoother(), {"u": [1, 1]}, latency={nodes.Gain: 2})
    waves = vcdvcd.VCDVCD(str(fg.save(timed, tmp_path / "run.vcd")))
    assert [(time, float(value)) for time, value in waves["outputs.y"].tv] == [
        (0, 0),
        (3, 0.1),
        (6, pytest.approx(0.19)),
    ]
    assert [int(waves["nodes.sum"][time], 2) for time in range(7)] == [0, 0, 1, 0, 0, 1, 0]
    assert int(waves["edges.gain_out_to_sum_in0"][4], 2) == 1


def test_sdf3_warns_that_it_frees_room_later(tmp_path):
    graph = gains(1)
    graph.connect(graph.nodes["gain"].out, graph.add(nodes.Gain(1)).inp, capacity=1)
    with pytest.warns(UserWarning, match="only when the reader ends"):
        fg.save(graph, tmp_path / "g.xml")


@pytest.mark.parametrize(
    ("gain", "adder", "scale", "whole"),
    [
        (0.5, 1, 10, ["5", "10"]),
        (2.5, 1, 10, ["25", "10"]),
        (1e-5, 1, 10**5, ["1", "100000"]),
        (3 * 1e-9, 2e-9, 10**9, ["3", "2"]),
        (1 / 3, 0.5, 6, ["2", "3"]),
        (6e9, 2e9, Fraction(1, 2 * 10**9), ["3", "1"]),
    ],
)
def test_sdf3_gets_whole_times_and_is_told_their_scale(gain, adder, scale, whole, tmp_path):
    latency = {nodes.Gain: gain, nodes.Sum: adder}
    with pytest.warns(UserWarning, match=f"multiplied by {scale} in"):
        path = fg.save(smoother(), tmp_path / "g.xml", latency=latency)
    times = {
        each.get("actor"): each.find("processor/executionTime").get("time")
        for each in ElementTree.parse(path).iter("actorProperties")
    }
    assert [times["gain"], times["sum"]] == whole
    assert fg.analyze(fg.load(path)).period == fg.analyze(smoother(), latency=latency).period


def test_sdf3_refuses_times_that_no_scale_makes_whole(tmp_path):
    with pytest.raises(fg.DataError, match="Round them"):
        fg.save(smoother(), tmp_path / "g.xml", latency={nodes.Gain: 2**0.5})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "processor", ['<processor type="a"><executionTime time="4"/></processor>', ""]
)
def test_an_actor_without_a_default_processor_takes_no_time(processor, tmp_path):
    default = '<processor type="a" default="true"><executionTime time="4"/></processor>'
    with pytest.warns(UserWarning, match="'code', so that time is 0"):
        graph = loaded(CAMERA.replace(default, processor), tmp_path)
    assert fg.analyze(graph).period == 10
    assert fg.analyze(graph, latency={"code": 4}).period == 14


def test_sdf3_without_any_times_gets_the_default_latency(tmp_path):
    untimed = CAMERA[: CAMERA.index("<sdfProperties>")] + "</applicationGraph></sdf3>"
    assert fg.analyze(loaded(untimed, tmp_path)).period == 2


def waveform(unit, tmp_path):
    latency = {nodes.Gain: 2 * unit, nodes.Sum: unit}
    timed = fg.simulate_timed(smoother(), {"u": [1] * 9}, latency=latency, pace=5 * unit)
    waves = vcdvcd.VCDVCD(str(fg.save(timed, tmp_path / "run.vcd")))
    return {name: waves[name].tv for name in waves.signals}


@pytest.mark.parametrize(
    ("unit", "stamps"), [(7, 7), (0.1, 10**5), (1 / 3, Fraction(10**6, 3)), (1e-6, 1)]
)
def test_the_unit_only_stretches_the_waveform(unit, stamps, tmp_path):
    assert waveform(unit, tmp_path) == {
        name: [(round(time * stamps), value) for time, value in changes]
        for name, changes in waveform(1, tmp_path).items()
    }


def test_times_below_a_femtosecond_are_stretched_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="A tick is 1,000 ns"):
        short = waveform(1e-9, tmp_path)
    assert short == waveform(1, tmp_path)
