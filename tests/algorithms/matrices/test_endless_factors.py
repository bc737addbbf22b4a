"""Factors and Gramians of time-invariant systems, against polynomials, scipy and their definition."""

import numpy as np
import pytest
import scipy.linalg
from scipy import signal
from support import assert_close, assert_same_roots, normal

import flowgraph as fg
from flowgraph import architectures
from flowgraph.systems.numerics.phase import overlooked_zero
from flowgraph.systems.state_space import as_invariant

FREQUENCIES = np.array([0.001, 0.005, 0.4, 1.1, 2.0, 3.0, -0.7])


def response(system):
    return fg.frequency_response(system, FREQUENCIES)


def random_system(rng, n, p, m, is_complex=False, *, direct=1.0, radius=0.8):
    A, B, C, D = (normal(rng, shape, is_complex) for shape in ((n, n), (n, m), (p, n), (p, m)))
    return fg.Realization(A * radius / max(abs(np.linalg.eigvals(A)), default=1), B, C, direct * D)


def on_each_channel(taps, channels):
    n = len(taps) - 1
    one = np.eye(n, k=-1), np.eye(n, 1), [taps[1:]], [taps[:1]]
    return fg.Realization(*(np.kron(x, np.eye(channels)) for x in one))


def in_a_dense_basis(system, rng):
    return system.transform(np.linalg.qr(normal(rng, system.A.shape)).Q)


def checked_factors(T, rank, **options):
    inner, outer = fg.inner_outer(T, **options)
    stage = np.block([[inner.A, inner.B], [inner.C, inner.D]])
    assert_close(stage.conj().T @ stage, np.eye(len(inner.A) + rank))
    assert_close(response(inner) @ response(outer), response(T), 1e-10)
    assert fg.is_stable(inner)
    assert np.linalg.matrix_rank(outer.D / abs(outer.D).max(0).clip(1e-300)) == rank
    return inner, outer


def test_the_zero_of_the_book_is_mirrored(level, engine):
    inner, outer = checked_factors(fg.Realization(0, 1, 2, 1), 1, level=level, engine=engine)
    assert_close(outer @ [1, 0, 0], [2, 1, 0])
    assert_close(inner @ [1, 0, 0], [0.5, 0.75, -0.375])


@pytest.mark.slow
def test_a_tall_system_against_scipys_riccati_solver(level, engine, rng):
    T = random_system(rng, 3, 3, 2, is_complex=level == "block")
    A, B, C, D = T.A, T.B, T.C, T.D
    X = scipy.linalg.solve_discrete_are(A, B, C.conj().T @ C, D.conj().T @ D, s=C.conj().T @ D)
    _, outer = checked_factors(T, 2, level=level, engine=engine)
    assert_close(outer.D.conj().T @ outer.D, D.conj().T @ D + B.conj().T @ X @ B)
    assert_close(outer.D.conj().T @ outer.C, D.conj().T @ C + B.conj().T @ X @ A)
    assert np.array_equal(outer.A, A)
    assert np.array_equal(outer.B, B)
    doubled = fg.run(architectures.doubling(T, level=level), steps=9, engine=engine)
    assert_close(doubled["Y"][-1].conj().T @ doubled["Y"][-1], X)
    swept = fg.run(architectures.inner_outer(fg.Realization(A, B, C, D, stages=8)))["Y"]
    assert_close(doubled["Y"][1:3], swept[[3, 7]], 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("p", "m", "is_complex"), [(2, 2, False), (3, 2, True), (2, 3, False)])
@pytest.mark.parametrize(
    ("taps", "mirrored"),
    [([1, -2, 1], [1, -2, 1]), ([1, 3, 2], [2, 3, 1]), ([0, 0, 1], [1, 0, 0])],
    ids=["on the circle", "outside", "delay"],
)
def test_a_common_factor_of_all_channels(p, m, taps, mirrored, is_complex, rng):
    G = random_system(rng, 12, p, m, is_complex)
    T = in_a_dense_basis(G @ on_each_channel(taps, m), rng)
    found = response(checked_factors(T, 2)[1])
    wanted = response(fg.inner_outer(G)[1] @ on_each_channel(mirrored, m))
    turns = found @ np.linalg.pinv(wanted)  # an outer factor is unique up to a constant rotation
    assert_close(turns[3:], np.broadcast_to(turns[2], turns[3:].shape), 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("direct", [1.0, 0.0])
def test_a_system_that_lacks_rank(is_complex, direct, rng):
    first, then = (random_system(rng, 4, *x, is_complex, direct=direct) for x in ((2, 4), (3, 2)))
    T = in_a_dense_basis(then @ first, rng)
    _, outer = checked_factors(T, 2)
    assert abs(fg.zeros(outer)).max(initial=0) < 1
    inner, _, rest = fg.inner_outer(T, kernel=True)
    whole = np.dstack([response(inner), response(rest)])
    assert_close(whole @ whole.conj().swapaxes(1, 2), np.broadcast_to(np.eye(3), whole.shape))
    assert_close(response(fg.complete_inner(inner))[:, :, :2], response(inner), 1e-9)
    outer, inner = fg.outer_inner(T)
    assert_close(response(outer) @ response(inner), response(T), 1e-10)
    stage = np.block([[inner.A, inner.B], [inner.C, inner.D]])
    assert_close(stage @ stage.conj().T, np.eye(len(stage)))


def test_an_fir_filter_against_its_roots():
    inside, outside = [-1] * 4 + [0.3, 1j, -1j], np.array([2, 1 + 1j, 1 - 1j])
    graph = architectures.direct_form(np.r_[0, 0, np.poly([*inside, *outside])])
    inner, outer = checked_factors(graph, 1)
    wanted = 4 * np.poly([*inside, *1 / outside])
    assert_close(outer @ np.eye(11)[0], wanted, 1e-11)
    assert len(inner.A) == 5


@pytest.mark.slow
def test_a_linear_phase_filter_whose_end_taps_are_rounding():
    taps = signal.firwin(31, 0.2)
    _, outer = checked_factors(architectures.direct_form(taps), 1)
    assert abs(np.roots((outer @ np.eye(31)[0])[:29])).max() < 1 + 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("design", [signal.butter(16, 0.002, output="sos"), signal.butter(8, 0.3)])
def test_a_filter_with_all_its_zeros_on_the_circle_is_outer(design):
    is_sos = isinstance(design, np.ndarray)
    graph = architectures.sos_cascade(design) if is_sos else architectures.direct_form(*design)
    T = fg.Realization.from_graph(graph)
    assert not len(checked_factors(T, 1)[0].A)
    inner, _ = checked_factors(T @ fg.Realization(0, 1, 2, 1), 1)
    assert_close(inner.A, [[-0.5]], 1e-10)


@pytest.mark.parametrize("distance", [1e-4, 1e-12])
def test_a_zero_just_outside(distance):
    _, outer = checked_factors(fg.Realization(0, 1, 1 + distance, 1), 1)
    assert_close(outer @ [1, 0], [1 + distance, 1], 1e-14)


def test_a_zero_that_the_deflation_moves_off_the_circle_stays_in_the_outer_factor():
    rng = np.random.default_rng(3)
    T = random_system(rng, 4, 1, 1, direct=0.0) @ on_each_channel([0, *np.poly([1, -1, 30])], 1)
    inner, _ = checked_factors(T @ random_system(rng, 0, 1, 2), 1)
    assert abs(fg.poles(inner)).max() < 1 - 1e-6


@pytest.mark.slow
def test_poles_that_do_not_decay_stay_in_the_outer_factor():
    T = fg.Realization.from_scipy(signal.dlti([3], [1, 2], 1, dt=0.5))
    inner, outer = checked_factors(T, 1)
    assert_same_roots(fg.zeros(outer), [0, 1 / 3], 1e-12)
    assert (inner.dt, outer.dt) == (0.5, 0.5)
    hidden = fg.Realization(np.diag([2, 0.5]), [1, 1], [0, 1], 1)
    assert not len(fg.inner_outer(hidden)[0].A)


@pytest.mark.parametrize("scale", [1e100, 1e-100])
def test_units_do_not_matter(scale, rng):
    T = random_system(rng, 4, 3, 2)
    wanted, inputs = fg.inner_outer(T), np.array([1, scale])
    inner, outer = fg.inner_outer(
        fg.Realization(T.A, T.B * inputs / scale, T.C * scale**2, T.D * inputs * scale)
    )
    assert_close(response(inner), response(wanted[0]), 1e-11)
    assert_close(response(outer) / inputs / scale, response(wanted[1]), 1e-11)


@pytest.mark.parametrize(("n", "p", "m"), [(0, 3, 2), (2, 2, 0), (2, 0, 2)])
def test_empty_sizes(n, p, m, rng):
    checked = random_system(rng, n, p, m)
    inner, outer = fg.inner_outer(checked)
    assert (inner.D.shape, outer.D.shape) == ((p, min(p, m)), (min(p, m), m))
    assert_close(inner.D @ outer.D, checked.D)


def test_a_system_that_is_zero_and_one_that_is_anti_causal():
    assert fg.inner_outer(fg.Realization(0.5, 0, 1, 0))[0].D.shape == (1, 0)
    inner, outer = fg.inner_outer(fg.Realization(0, 1, 2, 1, causal=False))
    assert not inner.causal
    assert_close(outer @ [0, 0, 1], [0, 1, 2])


@pytest.mark.parametrize(
    ("p", "m", "is_complex"), [(1, 1, True), (2, 2, False), (3, 1, False), (2, 3, True)]
)
def test_the_lattice_of_an_inner_factor(p, m, is_complex, engine, rng, tmp_path):
    T = random_system(rng, 3, p, m, is_complex, direct=0.0)
    inner = fg.inner_outer(T)[0] if p >= m else fg.outer_inner(T)[1]
    graph = fg.load(fg.save(architectures.lattice(inner), tmp_path / "lattice.json"))
    u = normal(rng, (12, m))
    found = fg.run(graph, {"u": u[:, 0] if m == 1 else u}, engine=engine)["y"]
    assert_close(found.ravel(), inner @ u.ravel())
    assert_close(fg.frequency_response(graph, [1]), fg.frequency_response(inner, [1]))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [32, 33])
def test_a_zero_that_surplus_inputs_share_is_mirrored(seed):
    rng = np.random.default_rng(seed)
    wide = random_system(rng, 4, 1, 3, direct=1e-6)
    T = random_system(rng, 2, 2, 1, direct=0.0) @ on_each_channel([1, 2], 1) @ wide
    _, outer = fg.inner_outer(T)
    at_zero, beside = (
        np.linalg.norm(outer.D + outer.C @ np.linalg.solve(z * np.eye(7) - outer.A, outer.B))
        for z in (-2, -2.1)
    )
    assert at_zero > beside / 2


@pytest.mark.parametrize(
    ("zeros", "beyond"), [([0.5], 0), ([-1] * 4, 0), ([-1.1, -1], 0.1), ([3, 3], 2)]
)
def test_a_zero_that_an_outer_factor_has_kept_is_noticed(zeros, beyond, rng):
    T = on_each_channel(np.poly(zeros), 1) @ random_system(rng, 3, 1, 2)
    assert overlooked_zero(as_invariant(T)) == pytest.approx(beyond, abs=1e-6)


def test_a_lattice_refuses_surplus_inputs(rng):
    inner, _ = fg.inner_outer(random_system(rng, 1, 2, 2, False))
    with pytest.raises(fg.DataError, match="into 2 parts"):
        fg.run(architectures.lattice(inner), {"u": np.ones((4, 3))})


def test_the_lattice_has_the_reflection_coefficients_of_its_denominator():
    inner, _ = fg.inner_outer(architectures.direct_form(np.poly([2, -3, 1.5])))
    a = np.poly([1 / 2, -1 / 3, 1 / 1.5])
    found, wanted = (
        fg.run(graph, {"u": [0]}, probe=["k1", "k2", "k3"], outputs=[])
        for graph in (architectures.lattice(inner), architectures.lattice(a[::-1], a))
    )
    assert_close(np.abs(list(found.values())), np.abs(list(wanted.values())))


@pytest.mark.parametrize("damping", [1e-3, 1e-13])
def test_the_gramian_of_a_sharp_resonance_keeps_its_digits(damping):
    system = fg.ContinuousSystem(np.diag([-damping + 1j, -1e9]), [1, 1], [1, 1])
    R, _ = fg.gramian_roots(system)
    np.testing.assert_allclose((R @ R.conj().T).diagonal(), [0.5 / damping, 0.5e-9], 1e-13)


def test_steady_laws_and_gramians_need_no_solver_of_scipy(monkeypatch, engine):
    for name in ("solve_discrete_are", "solve_discrete_lyapunov", "solve_continuous_lyapunov"):
        monkeypatch.delattr(scipy.linalg, name)
    golden = (1 + 5**0.5) / 2
    assert_close(fg.lq_control(1, 1, 1, 1, engine=engine).cost_to_go, [[golden]])
    model = fg.GaussianModel(A=1, C=1, Q=1, R=1, P0=1)
    assert_close(fg.steady_kalman(model, engine=engine).predicted_cov, [[golden]])
    assert_close(abs(fg.gramian_roots(fg.Realization(0.6, 1, 1, 0), engine=engine)[1]), [[1.25]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda T: fg.inner_outer(T, level="gate"), "level"),
        (lambda T: fg.inner_outer(T, engine="fast"), "engine"),
        (lambda T: fg.outer_inner(T, tol=-1), "tol is -1"),
        (lambda T: fg.inner_outer(fg.ContinuousSystem(-1, 1)), "discretize"),
        (
            lambda T: fg.gramian_roots(fg.ContinuousSystem(np.diag([-1e200, -1e-200]), [1, 1])),
            "slowly",
        ),
        (lambda T: fg.lq_control(2, 1, 1, 1, engine="fast"), "engine"),
        (fg.complete_inner, "not an isometry"),
        (architectures.lattice, "not lossless"),
        (lambda T: architectures.lattice(T, [1, 2]), "one causal system"),
        (lambda T: architectures.doubling(fg.Realization(0, 1, 1, 0)), "columns of D"),
        (lambda T: architectures.doubling(fg.Realization(0, 1, 1, 1, stages=2)), "time-invariant"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(fg.FlowgraphError, match=message):
        call(fg.Realization(0, 1, 2, 1))
