"""The filter that takes one step at a time, against filterpy and the filter of a whole series."""

import copy
import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from filterpy import kalman as filterpy
from support import assert_close, low_rank, normal

import flowgraph as fg
from flowgraph.architectures.kalman.steps import lower_root, measurement_update, time_update

TRACK = {"A": [[1, 1], [0, 1]], "C": [1, 0], "Q": 0.1, "R": 1, "P0": 4}


def tracker(engine="auto", **changes):
    return fg.KalmanFilter(fg.GaussianModel(**TRACK | changes), engine=engine)


def everything(live):
    fields = ("mean", "cov", "loglikelihood", "innovation", "innovation_cov", "nis")
    return np.hstack([np.ravel(getattr(live, name)) for name in fields])


@pytest.mark.slow
def test_any_order_of_uneven_steps_and_sensors_agrees_with_filterpy(rng, engine):
    live, peer, total = tracker(engine, B=[0.5, 1]), filterpy.KalmanFilter(2, 1), 0
    peer.x, peer.P = np.zeros(2), 4 * np.eye(2)
    for choice in rng.integers(4, size=40):
        if choice == 0:
            dt, u = rng.uniform(), rng.normal(size=1)
            A, B = np.array([[1, dt], [0, 1]]), np.array([[dt**2 / 2], [dt]])
            live.predict(u, A, B @ B.T, B=B)
            peer.predict(u, B, A, B @ B.T)
        elif choice == 1:
            live.predict(2)
            peer.predict(np.array([2]), np.array([[0.5], [1]]), np.array(TRACK["A"]), 0.1)
        else:
            m = peer.dim_z = 1 if choice == 2 else 3
            y, C, root = rng.normal(size=m), rng.normal(size=(m, 2)), rng.normal(size=(m, m))
            assert live.update(y, C, root @ root.T)
            peer.update(y, root @ root.T, C)
            total += peer.log_likelihood
            assert_close(live.innovation, peer.y, 1e-9)
            assert_close(live.innovation_cov, peer.S, 1e-9)
            assert live.nis == pytest.approx(peer.mahalanobis**2)
        assert_close(live.mean, peer.x, 1e-9)
        assert_close(live.cov, peer.P, 1e-9)
    assert live.loglikelihood == pytest.approx(total)


def models(rng):
    def random(is_complex=False, **changes):
        A, C, G = (normal(rng, shape, is_complex) / 2 for shape in [(3, 3), (2, 3), (3, 1)])
        return {"A": A, "C": C, "G": G, "Q": 2, "R": [[2, 1], [1, 2]], "P0": 1} | changes

    return {
        "inputs": random(B=np.ones((3, 2)), D=np.eye(2)),
        "only D": random(D=np.eye(2)),
        "complex": random(is_complex=True),
        "no noise in the state": random(Q=0, P0=np.diag([1, 0, 1])),
        "varying": random(Q=fg.Stages(np.arange(8)), C=rng.normal(size=(8, 2, 3))),
        "varying C with D": random(C=rng.normal(size=(8, 2, 3)), D=np.eye(2)),
        "diffuse": random(P0="diffuse", B=np.ones((3, 2))),
        "partly diffuse": random(is_complex=True, P0=np.diag([1, np.inf, 2])),
        "never determined": random(A=np.eye(3), C=[[1, 0, 0], [1, 1, 0]], P0="diffuse"),
        "exact": random(R=np.diag([0, 1]), Q=0, D=np.eye(2)),
        "exact twins": random(R=np.ones((2, 2)), C=np.ones((2, 3))),
        "exact and diffuse": random(R=0, P0="diffuse"),
        "exact and vague": random(R=np.diag([0, 1]), P0=1e14),
    }


@pytest.mark.slow
@pytest.mark.parametrize("case", list(models(np.random.default_rng(0))))
def test_it_gives_what_the_filter_of_the_series_gives(case, rng):
    matrices = models(rng)[case]
    model = fg.GaussianModel(**matrices)
    u = None if model.B is None and model.D is None else rng.normal(size=(8, 2))
    _, y = fg.sample(fg.GaussianModel(**matrices | {"P0": 1}), 8, u=u, seed=0)
    y[0, 1] = y[2] = np.nan
    expected, live = fg.kalman_filter(model, y, u=u), fg.KalmanFilter(model, engine="tokens")
    tolerance = 1e-6 if "vague" in case else 1e-9
    for k in range(8):
        np.testing.assert_allclose(live.cov, expected.predicted_cov[k], tolerance, tolerance)
        live.update(y[k], u=None if u is None else u[k])
        found = {"filtered": live.mean, "filtered_cov": live.cov, "innovations": live.innovation}
        for name, value in (found | {"innovation_cov": live.innovation_cov}).items():
            np.testing.assert_allclose(value, getattr(expected, name)[k], tolerance, tolerance)
        live.predict(None if u is None else u[k])
    assert live.loglikelihood == pytest.approx(expected.loglikelihood, rel=tolerance)


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_matrices_that_are_given_anew_may_have_any_units(scale):
    def run(units):
        live, square = tracker(P0=np.diag(units**2)), np.outer(units, units)
        live.predict(A=np.outer(units, 1 / units) * TRACK["A"], Q=square)
        live.update(units * [1, 2], C=np.eye(2), R=square * [[2, 1], [1, 2]])
        return np.vstack([live.mean / units, live.cov / square])

    assert_close(run(np.array([scale, 1])), run(np.ones(2)))


@pytest.mark.parametrize("P0", [4, "diffuse"])
def test_a_gate_keeps_an_outlier_out_and_reports_it(P0):
    live = tracker(P0=P0)
    for y in (1, 2, 3):
        assert live.update(y, gate=9)
        live.predict()
    before = copy.copy(live)
    assert not live.update(30, gate=9)
    np.testing.assert_array_equal(everything(live)[:7], everything(before)[:7])
    assert live.innovation[0] == pytest.approx(30 - before.mean[0])
    assert live.nis == pytest.approx(live.innovation[0] ** 2 / (before.cov[0, 0] + 1))


def test_a_gate_works_on_what_is_known_during_a_diffuse_start():
    live = tracker(P0="diffuse")
    assert live.update(1000, gate=9)
    assert not live.update(1010, gate=9)
    assert live.nis == pytest.approx(50)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("P0", "engine"),
    [(4, "tokens"), pytest.param(4, "native", marks=pytest.mark.slow), ("diffuse", "tokens")],
)
def test_an_exact_sensor_may_come_at_any_time(P0, engine):
    live = tracker(engine, P0=P0)
    live.update(1)
    live.predict()
    live.update(0.7, C=[0.3, 0.1], R=0)
    before = copy.copy(live)
    assert live.mean @ [0.3, 0.1] == pytest.approx(0.7)
    live.update(2.1, C=[0.9, 0.3], R=0)  # nothing new
    assert_close(everything(live)[:7], everything(before)[:7])
    assert not live.update(2.2, C=[0.9, 0.3], R=0, gate=100)
    live.update(2.2, C=[0.9, 0.3], R=0)
    assert (live.loglikelihood, live.nis) == (-np.inf, np.inf)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_a_diffuse_start_takes_sensors_that_the_model_does_not_know(unit, rng):
    C, y = rng.normal(size=(5, 2)) * [1, unit], rng.normal(size=5)
    live = tracker("tokens", A=np.eye(2), P0="diffuse")
    for row, sample in zip(C, y, strict=True):
        live.update(sample, C=row)
    assert_close(live.mean * [1, unit], np.linalg.lstsq(C / [1, unit], y)[0], 1e-9)
    together = fg.GaussianModel(A=np.eye(2), C=C, Q=0, R=1, P0="diffuse")
    assert live.loglikelihood == pytest.approx(fg.loglikelihood(together, [y]))


def test_exact_sensors_need_not_have_the_units_of_the_models_own():
    unit = 1e100
    live = tracker("tokens", P0=np.diag([unit**2, 0]))
    for y in ([1, 0], [2, 3]):
        live.update(unit * np.array(y), C=np.eye(2), R=0)
        assert_close(live.mean / unit, np.array(y))
        live.predict(Q=unit**2 * np.array([[1, 3], [3, 9]]))
    assert np.isfinite(live.loglikelihood)


def test_what_is_missing_changes_nothing():
    live = tracker()
    for y in (None, np.nan, np.ma.masked_all(1)):
        assert live.update(y, gate=1)
    assert live.update([], C=np.zeros((0, 2)), R=1)
    assert_close(everything(live), everything(tracker()))


def test_a_root_that_the_graph_does_not_find_is_found_with_care():
    Q = np.array([[1, 1 + 1e-11], [1 + 1e-11, 1]])
    live = tracker(P0=0)
    live.predict(Q=np.eye(2), A=np.zeros((2, 2)))
    live.predict(Q=Q, A=np.zeros((2, 2)))
    assert not lower_root(Q)[1]
    assert_close(live.cov, Q, 1e-10)


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_graph_finds_the_root_of_a_singular_covariance(rng, is_complex):
    factor = low_rank(rng, 5, 5, 2, is_complex) * [[1], [1e-50], [0], [1e50], [1]]
    root, is_faithful, is_regular = lower_root(factor @ factor.conj().T)
    assert (is_faithful, is_regular) == (1, 0)
    np.testing.assert_allclose(root @ root.conj().T, factor @ factor.conj().T, rtol=1e-11)


def test_a_large_covariance_may_be_given_anew(rng):
    root = rng.normal(size=(40, 40))
    live = fg.KalmanFilter(
        fg.GaussianModel(A=np.eye(40), C=np.eye(40), Q=0, R=1, P0=0), engine="tokens"
    )
    live.predict(Q=root @ root.T)
    live.update(np.zeros(40), R=root @ root.T)
    assert_close(live.cov, root @ root.T / 2, 1e-9)


GOOD = {
    "predict": {"A": np.eye(2), "Q": np.eye(2), "B": np.ones(2), "u": 1},
    "update": {"y": [1, 2], "C": np.eye(2), "R": np.eye(2)},
}


@pytest.mark.parametrize("P0", [4, "diffuse"])
@pytest.mark.parametrize(
    ("method", "wrong", "message"),
    [
        ("predict", {"A": np.eye(3)}, r"A has shape \(3, 3\).*for each state: 2"),
        ("predict", {"A": np.full((2, 2), np.nan)}, "A holds NaN"),
        ("predict", {"A": np.ones((5, 2, 2))}, "A holds several samples"),
        ("predict", {"Q": np.array([[1, 2], [2, 1]])}, "Q is not positive semidefinite"),
        ("predict", {"Q": np.array([[0, 1], [1, 0]])}, "Q is not positive semidefinite"),
        ("predict", {"Q": np.tri(2)}, "Q is not symmetric"),
        ("predict", {"Q": np.diag([1, np.inf])}, "Q holds NaN or infinity"),
        ("predict", {"Q": 1e308, "G": 10 * np.eye(2)}, "overflows"),
        ("predict", {"G": np.ones(2)}, "Q has shape.*each column of G: 1"),
        ("predict", {"u": None}, "Pass u="),
        ("predict", {"u": np.nan}, "u holds NaN"),
        ("predict", {"B": None}, "the model has no B"),
        ("update", {"y": [1]}, r"y has shape \(1,\). Give it shape \(2,\)"),
        ("update", {"y": [1, np.inf]}, "y is infinite"),
        ("update", {"y": np.array(["a", "b"])}, "not numeric"),
        ("update", {"y": [1, np.nan], "C": np.diag([1, np.nan])}, "C holds NaN"),
        ("update", {"C": np.ones((2, 3))}, "a column for each state: 2"),
        ("update", {"R": -np.eye(2)}, "R is not positive semidefinite"),
        ("update", {"R": None}, "Give R= too"),
        ("update", {"gate": -1}, "gate is -1"),
    ],
)
def test_a_call_that_fails_names_the_cause_and_changes_nothing(P0, method, wrong, message):
    live = tracker("tokens" if P0 == "diffuse" else "auto", P0=P0)
    live.predict(**GOOD["predict"])
    live.update(**GOOD["update"] | ({"y": [1, np.nan]} if P0 == "diffuse" else {}))
    before = copy.copy(live)
    with pytest.raises(fg.DataError, match=message):
        getattr(live, method)(**GOOD[method] | wrong)
    for each in (live, before):
        each.predict(**GOOD["predict"])
    np.testing.assert_allclose(everything(live), everything(before), rtol=1e-12)
    assert repr(live) == "<KalmanFilter: 2 states, after 2 steps>"


def test_models_that_it_cannot_take_or_has_used_up():
    with pytest.raises(fg.DataError, match=r"Make one with fg.GaussianModel"):
        fg.KalmanFilter(TRACK)
    with pytest.raises(fg.DataError, match="size changes"):
        tracker(A=[np.ones((1, 2)), np.ones((1, 1))], C=[np.ones((1, 2)), np.ones((1, 1))])
    live = tracker(Q=fg.Stages([1]))
    live.predict()
    with pytest.raises(fg.DataError, match=r"Q has 1 stage.*Give Q= from here on"):
        live.predict()
    live.predict(Q=1)


def test_arrays_that_go_in_or_come_out_stay_the_callers():
    live, y = tracker(), np.ones(1)
    live.update(y)
    before = everything(live)
    for array in (y, live.mean, live.cov, live.innovation, live.innovation_cov):
        array[...] = 7
    np.testing.assert_array_equal(everything(live), before)


@pytest.mark.parametrize(
    "changes",
    [{}, {"P0": "diffuse"}, {"R": 0}, {"x0": [1j, 0]}, {"R": fg.Stages([1, 2, 3])}],
    ids=["plain", "diffuse", "exact", "complex", "varying"],
)
def test_a_checkpoint_goes_on_by_itself_with_the_same_bits(changes, tmp_path):
    live = tracker("tokens", **changes)
    live.update(1)
    live.predict()
    others = [copy.copy(live), copy.deepcopy(live), pickle.loads(pickle.dumps(live))]
    others.append(fg.load(fg.save(live, tmp_path / "live.json")))
    before = everything(live)
    live.update(3)
    for other in others:
        np.testing.assert_array_equal(everything(other), before)
        other.update(3)
        np.testing.assert_array_equal(everything(other), everything(live))


def test_a_checkpoint_that_does_not_fit_its_model_is_refused(tmp_path):
    path = fg.save(tracker(P0="diffuse"), tmp_path / "live.json")
    data = json.loads(path.read_text())
    for change, message in [
        ({"state": data["report"]}, r"shape \(11,\)"),
        ({"parts": data["parts"] | {"states": {}}}, "do not agree"),
    ]:
        path.write_text(json.dumps(data | change))
        with pytest.raises(fg.DataError, match=message):
            fg.load(path)


def test_filters_on_several_threads_share_their_code_and_nothing_else():
    def follow(speed):
        live = tracker()
        for k in range(300):
            live.update(speed * k)
            live.predict()
        return live.mean

    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(follow, range(4)))
    np.testing.assert_array_equal(found, [follow(speed) for speed in range(4)])


def test_the_graphs_of_the_steps_are_saved_and_loaded(tmp_path):
    state = {"state": [0, 1, 2, 4]}
    for build, tokens in [
        (time_update, {"A": 3, "Q": 1}),
        (measurement_update, {"y": 3, "C": 1, "R": 4}),
    ]:
        graph = build(1, dict.fromkeys(tokens, ()))
        loaded = fg.load(fg.save(graph, tmp_path / "step.json"))
        found = fg.Stream(loaded).push(**state, **tokens)["next"]
        assert_close(found[[1, 3]], np.array([3, 37] if build is time_update else [2, 2]))
