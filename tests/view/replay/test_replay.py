"""The replay page in a real browser, against the simulation's own trace."""

import os
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from random_graphs import random_graph
from support import smoother

import flowgraph as fg
from flowgraph import architectures, nodes
from flowgraph.model.tokens import show
from flowgraph.view.replay import page as replay_page

PRE = {"pre": [[[-1, 0], [3, 1], [1, 1]]]}

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None and not os.environ.get("FLOWGRAPH_REQUIRE_BROWSER"):
        pytest.skip("the replay page is not tested, since there is no chromium on PATH")
    assert path is not None
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=["--disable-background-networking"]
        )


@pytest.fixture
def visit(browser, tmp_path):
    page, faults = browser.new_page(viewport={"width": 1200, "height": 700}), []
    page.set_default_timeout(10_000)
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on(
        "request",
        lambda request: request.url.startswith(("file:", "data:")) or faults.append(request.url),
    )

    def open_page(text):
        (tmp_path / "page.html").write_text(text, "utf-8")
        page.goto((tmp_path / "page.html").as_uri())
        return page

    yield open_page
    page.close()
    assert not faults


def scrub(page, position):
    page.locator("#scrubber").fill(str(position))


def compare(page, simulation):
    """All that the page shows, with the simulation at the same firing."""
    if simulation.trace:
        assert page.text_content("#firing") == str(simulation.trace[-1])
        assert page.locator(".node.lit").get_attribute("aria-label") == simulation.trace[-1].node
        assert page.text_content("#badge") == simulation.trace[-1].function
    shown = page.eval_on_selector_all(
        ".tokens", "all => all.map(g => [g.dataset.edge, g.textContent])"
    )
    for edge, queue in simulation.marking.items():
        tokens, _, count = dict(shown)[edge].partition(" … ")
        assert tokens in [
            ", ".join(map(show, queue[:k])) for k in ([len(queue)] if not count else (1, 2, 3))
        ]
        assert count in ("", f"({len(queue)})")
    for text, (name, signal) in zip(
        page.locator("#outputs p").all_text_contents(), simulation.outputs.items(), strict=True
    ):
        assert text.startswith(f"{name} ({len(signal)}): ")
        assert text.endswith(", ".join(map(show, signal[-6:])))


@pytest.mark.parametrize("seed", [0, 3])
def test_stepping_going_back_and_scrubbing(seed, visit):
    graph, signals = random_graph(seed)
    simulation = fg.Simulation(graph, {name: x[:5] for name, x in signals.items()})
    page = visit(fg.replay(simulation, depth=3).html)
    compare(page, simulation)
    for _ in range(4):
        page.click("#step")
        simulation.step()
        compare(page, simulation)
    for act, moves in [
        (lambda: page.click("#back"), -1),
        (lambda: page.keyboard.press("ArrowRight"), 1),
        (lambda: scrub(page, 30), 26),
        (lambda: page.keyboard.press("ArrowLeft"), -1),
        (lambda: scrub(page, 9), -20),
        (lambda: page.keyboard.press("End"), 10_000),
    ]:
        act()
        for _ in range(abs(moves)):
            simulation.step() if moves > 0 else simulation.back()
        compare(page, simulation)


def test_the_zeros_appear_in_the_matrix(visit, level):
    page = visit(fg.replay(fg.Simulation(architectures.three_rotor_step(level=level), PRE)).html)
    assert page.locator("#matrix td").all_text_contents() == ["-1", "0", "3", "1", "1", "1"]
    page.keyboard.press("End")
    assert page.locator("#matrix td").all_text_contents() == [
        "0",
        "0",
        "1.732",
        "0",
        "2.828",
        "1.414",
    ]
    assert page.locator("#matrix td.zero").count() == 3


def test_inspecting_and_opening_by_mouse_and_keys(visit):
    graph = fg.Graph("outer")
    graph.output("y", graph.add(smoother(), graph.input("u"), name="lp").y)
    page = visit(fg.replay(fg.Simulation(graph, {"u": [1, 2, 3]}), depth=0).html)
    page.click("[aria-label=lp]")
    page.keyboard.press("End")
    page.click("[aria-label='lp/z']")
    assert page.text_content("#details") == "state: 0.561"
    page.keyboard.press("Home")
    page.locator("[aria-label='u -> lp/gain.inp']").focus()
    page.keyboard.press("Enter")
    assert page.text_content("#details") == "1\n2\n3"
    page.keyboard.press("Escape")
    assert page.locator("#trail button").all_text_contents() == ["outer"]


def test_zoom_pan_and_theme(visit):
    page = visit(fg.replay(fg.Simulation(smoother(), {"u": [1]})).html)
    views = [page.get_attribute("#picture > svg", "viewBox")]
    for key in ("+", "Shift+ArrowDown", "0"):
        page.keyboard.press(key)
        views.append(page.get_attribute("#picture > svg", "viewBox"))
    assert (len(set(views)), views[-1]) == (3, views[0])
    page.keyboard.press("t")
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(22, 27, 34)"


def test_ten_thousand_firings_play_to_the_end(visit):
    simulation = fg.Simulation(smoother(), {"u": np.sin(np.arange(2000))})
    page = visit(fg.replay(simulation).html)
    scrub(page, 9000)
    page.select_option("#speed", "2000")
    page.click("#play")
    page.locator("#position", has_text="10000 / 10000").wait_for()
    simulation.run()
    compare(page, simulation)
    assert page.text_content("#play") == "Play"


def test_names_stay_text(visit):
    name = '</script><script>alert(1)</script><img src=x> {data} "θ₁" a:b\\'
    graph = fg.Graph(name)
    graph.output(name, graph.add(nodes.Delay(), graph.input("u"), name=name).out)
    page = visit(fg.replay(fg.Simulation(graph, {"u": [1]})).html)
    page.click("#step")
    assert page.title() == name
    assert name in page.text_content("#firing")
    assert name in page.locator("#picture text").all_text_contents()


def test_a_deadlock_is_shown_at_the_end(visit):
    graph = fg.Graph()
    total = graph.add(nodes.Sum(), 2 * graph.input("u"))
    graph.connect(total.out, total.in1)
    page = visit(fg.replay(fg.Simulation(graph, {"u": [1]})).html)
    page.click("#step")
    assert "DeadlockError" in page.text_content("#firing")


def test_a_long_run_asks_for_a_window_and_is_left_as_it_was(monkeypatch, visit):
    monkeypatch.setattr(replay_page, "MOST_FIRINGS", 20)
    simulation = fg.Simulation(smoother(), {"u": range(10)})
    simulation.step()
    before = simulation.marking, simulation.enabled, len(simulation.trace)
    with pytest.raises(fg.DataError, match="Pass window="):
        fg.replay(simulation)
    page = visit(fg.replay(simulation, window=(30, 40)).html)
    assert (simulation.marking, simulation.enabled, len(simulation.trace)) == before
    scrub(page, 3)
    simulation.run(until=lambda s: len(s.trace) == 33)
    compare(page, simulation)


def test_two_replays_on_one_page_keep_apart(visit):
    replays = (fg.replay(fg.Simulation(smoother(), {"u": u})) for u in ([1], [1, 2]))
    page = visit("".join(replay._repr_html_() for replay in replays))
    first, second = (page.frame_locator("iframe").nth(k) for k in (0, 1))
    second.locator("#step").click()
    assert [frame.locator("#position").text_content() for frame in (first, second)] == [
        "0 / 5",
        "1 / 10",
    ]


MODEL = fg.GaussianModel(A=[[1, 1], [0, 1]], C=[[1, 0]], Q=0.1 * np.eye(2), R=1, P0=np.eye(2))


def predictor_page(visit, level, **options):
    graph = architectures.kalman_predictor(MODEL, level=level)
    return visit(fg.replay(fg.Simulation(graph, {"y": [1.0, 2.0, 4.0]}), **options).html)


def step_to(page, title):
    for _ in range(60):
        page.keyboard.press("ArrowDown")
        if page.text_content("#title").endswith(title):
            return
    pytest.fail(f"{title} never fired")


def test_a_step_tells_the_equation_with_its_numbers_and_passes_over_constants(visit):
    graph = fg.Graph()
    r = graph.parameter("r", 0.5)
    graph.output("y", (graph.input("u") * r**2).named("v") - 3)
    page = visit(fg.replay(fg.Simulation(graph, {"u": [-8]})).html)
    told = []
    for _ in range(2):
        page.click("#node-step")
        told.append((page.text_content("#equation"), page.text_content("#numbers")))
    assert told == [
        ("v = r²·u", "0.25·(-8) = -2"),
        ("y = v \N{MINUS SIGN} 3", "-2 \N{MINUS SIGN} 3 = -5"),
    ]


def test_a_sample_ends_when_the_slowest_output_has_its_token(visit):
    graph = fg.Graph()
    graph.output("fast", fast := nodes.Upsample(2)(graph.input("u")))
    graph.output("slow", nodes.Downsample(4, phase=3)(fast + 1))
    page = visit(fg.replay(fg.Simulation(graph, {"u": range(6)})).html)
    for button, count in (("step", 1), ("step", 2), ("back", 1)):
        page.click(f"#sample-{button}")
        assert page.text_content("#sample") == f"{count} of 3 samples"
        assert page.locator("#outputs p").last.text_content().startswith(f"slow ({count})")


def test_a_closed_graph_is_one_step_until_it_is_opened(visit):
    page = predictor_page(visit, "rotor", depth=0)
    step_to(page, "matrix")
    assert page.get_attribute(".node.lit", "aria-label") == "RQ"
    page.click("#node-back")
    assert page.get_attribute(".node.lit", "aria-label") != "RQ"
    page.click("[aria-label=RQ]")
    page.click("#node-step")
    assert page.get_attribute(".node.lit", "aria-label").startswith("RQ/")


def blocks_named(page):
    return page.eval_on_selector_all("#matrix [data-block]", "all => all.map(x => x.dataset.block)")


def test_the_matrix_has_its_blocks_named_and_marks_the_pair_that_turns(visit):
    page = predictor_page(visit, "rotor")
    step_to(page, "r4,0")
    assert blocks_named(page) == ["AM", "G√Q", "CM", "√R"]
    assert page.locator("#matrix td.changed").all_text_contents() == ["0", "1.414"]
    step_to(page, "post-array")
    assert blocks_named(page) == ["M'", "Bo", "Do"]
    assert page.text_content("#array-name") == "RQ, stage 0"


def test_the_panel_shows_the_array_that_fires(visit):
    graph = fg.Graph()
    first = nodes.QR()(graph.input("u"), name="first")
    graph.output("y", nodes.LQ()(first, name="second"))
    page = visit(fg.replay(fg.Simulation(graph, {"u": [[[3, 1], [4, 2]]]})).html)
    for name in ("first", "second"):
        page.click("#node-step")
        assert page.text_content("#array-name") == f"{name}, stage 0"


def test_outputs_and_clicked_wires_are_plotted_entry_by_entry(visit):
    graph = fg.Graph()
    graph.output("y", nodes.Gain([[1], [-2]])(graph.input("u"), name="spread"))
    page = visit(fg.replay(fg.Simulation(graph, {"u": [1, 2 + 1j, np.nan, -3e-7]})).html)
    page.keyboard.press("End")
    assert page.locator("#outputs .curve").count() == 4  # two entries, real and imaginary
    assert page.locator("#outputs figcaption span").all_text_contents() == ["2", "-4"]
    page.locator("[aria-label='u -> spread.inp']").press("Enter")
    assert page.locator("#history .curve").first.get_attribute("d").count("M") == 2  # a gap at NaN


LABEL_BOXES = """() => [...document.querySelectorAll("#picture text")].filter(x => x.textContent)
  .map(x => x.getBoundingClientRect()).map(r => [r.left + 1, r.top + r.height / 4,
             r.right - 1, r.bottom - r.height / 4])"""


def test_token_labels_touch_no_other_label(visit):
    page = predictor_page(visit, "rotor")
    for position in range(5, 100, 12):
        scrub(page, position)
        left, top, right, bottom = np.array(page.evaluate(LABEL_BOXES)).T[..., None]
        meets = (left < right.T) & (right > left.T) & (top < bottom.T) & (bottom > top.T)
        assert not np.triu(meets, 1).any()


def test_the_picture_fills_a_window_and_can_be_read_on_a_phone(visit):
    page = predictor_page(visit, "block")
    drawn, room = (page.locator(x).bounding_box() for x in ("#picture g.graph", "#picture"))
    assert max(drawn[side] / room[side] for side in ("width", "height")) > 0.9
    page.set_viewport_size({"width": 360, "height": 700})
    step_to(page, "post-array")
    lit = page.locator(".node.lit").bounding_box()
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert 0 <= lit["x"] < lit["x"] + 60 < lit["x"] + lit["width"] <= 360


def test_a_phrase_covers_the_nodes_that_make_its_results(visit):
    graph = fg.Graph()
    x = graph.state(name="x")
    corrected = nodes.Sum()(x, graph.input("u"), name="add")
    x.next = following = nodes.Gain(0.5)(corrected, name="A")
    graph.output("y", corrected)
    graph.geometry.explain("correction", corrected)
    graph.geometry.explain("prediction", following)
    page = visit(fg.replay(fg.Simulation(graph, {"u": [1]})).html)
    titles = []
    for _ in range(3):
        page.click("#node-step")
        titles.append(page.text_content("#title").split(" ")[0])
    assert titles == ["x", "correction", "prediction"]


def test_the_kalman_filter_is_told_in_its_own_terms(visit):
    page = visit(fg.replay(fg.Simulation(architectures.kalman(MODEL), {"y": [1.0]})).html)
    for node, phrase in (("post-array", "measurement update"), ("advance", "time update")):
        step_to(page, node)
        assert phrase in page.text_content("#title")
