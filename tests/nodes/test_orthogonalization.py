"""Generalized rotations and Gram-Schmidt, against numpy's QR up to signs."""

import numpy as np
import pytest
import scipy.linalg
from support import apply, assert_close, low_rank, normal, wrap

import flowgraph as fg
from flowgraph import nodes

kinds = pytest.mark.parametrize(("is_complex", "scale"), [(False, 1e200), (True, 1e-200)])


@kinds
def test_a_chain_of_generalized_rotors_is_qr(is_complex, scale, engine, rng, tmp_path):
    g = fg.Graph()
    columns = nodes.ToColumns(3)(g.input("matrix"))
    for pivot, trace in enumerate(["v r r", "- v r", "- - v"]):
        columns = nodes.GeneralizedRotor(4, trace, pivot=pivot)(columns)
    g.output("R", nodes.FromColumns(3)(columns))
    matrices = normal(rng, (3, 4, 3), is_complex)
    matrices[2, 0, 0] = 0
    loaded = fg.load(fg.save(g, tmp_path / "qr.json"))
    found = fg.run(loaded, {"matrix": scale * matrices}, engine=engine)
    assert found.engine == engine
    assert_close(abs(found["R"] / scale), abs(np.linalg.qr(matrices, mode="complete").R))


@pytest.mark.parametrize("a", [[-1, 2, 2], [1j, 2, -2j], [0, 3, 0], [0, 0, 0]])
def test_a_generalized_rotation_has_determinant_one(a):
    out = apply(nodes.GeneralizedRotor(3, "v r*3"), "tokens", inp=[a, *np.eye(3)])["out"]
    rotation = out[1:].T
    assert_close(rotation @ rotation.conj().T, np.eye(3))
    assert_close(np.linalg.det(rotation), 1.0)
    assert_close(rotation @ a, out[0])
    assert_close(out[0], [np.linalg.norm(a) * (np.sign(a[0]) or 1), 0, 0])


@kinds
def test_gram_schmidt_is_qr(is_complex, scale, engine, rng):
    matrices = normal(rng, (2, 4, 3), is_complex)
    found = apply(nodes.GramSchmidt(), engine, inp=scale * matrices)
    assert_close(found["q"] @ found["out"], scale * matrices)
    assert_close(abs(found["out"] / scale), abs(np.linalg.qr(matrices).R))


@pytest.mark.parametrize("tol", [0.0, 1e-14])
def test_gram_schmidt_stays_orthonormal(tol, rng):
    wide, empty = normal(rng, (2, 6)), [np.zeros((0, 2)), np.zeros((2, 0)), np.zeros((2, 2))]
    for matrix in (scipy.linalg.hilbert(10), low_rank(rng, 6, 5, 2), wide, *empty):
        R, Q = (x[0] for x in apply(nodes.GramSchmidt(tol=tol), "tokens", inp=[matrix]).values())
        assert_close(Q @ R, matrix)
        assert_close(Q.T @ Q, np.diag(np.diagonal(R) != 0).astype(float))
        assert not tol or np.count_nonzero(np.diagonal(R)) == (
            matrix.size and np.linalg.matrix_rank(matrix)
        )


def test_wrong_shapes_and_options_are_named():
    with pytest.raises(fg.DataError, match="vectors of length 3"):
        fg.run(wrap(nodes.GeneralizedRotor(3)), {"inp": [[1, 2]]})
    with pytest.raises(fg.DataError, match="expected a matrix"):
        fg.run(wrap(nodes.GramSchmidt()), {"inp": [[1, 2]]})
    with pytest.raises(fg.DataError, match="pivot is 3"):
        nodes.GeneralizedRotor(3, pivot=3)
    with pytest.raises(fg.DataError, match="tol is -1"):
        nodes.GramSchmidt(tol=-1)
