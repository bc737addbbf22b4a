"""Functions that wire nodes into a graph, and run nothing."""

from flowgraph.architectures.adaptive import inverse_rls, rls
from flowgraph.architectures.bellman import bellman_filter
from flowgraph.architectures.chains import factor_chains, state_space
from flowgraph.architectures.convolution import fast_convolution
from flowgraph.architectures.figures import norm_filter, three_rotor_step
from flowgraph.architectures.filters import direct_form, fft, lattice, sos_cascade
from flowgraph.architectures.full_array import full_array
from flowgraph.architectures.hessenberg import hessenberg
from flowgraph.architectures.horizons import doubling
from flowgraph.architectures.jacobi import jacobi_svd
from flowgraph.architectures.kalman.filter import kalman
from flowgraph.architectures.kalman.fixed_lag import fixed_lag_smoother
from flowgraph.architectures.kalman.plant import plant
from flowgraph.architectures.kalman.predictor import kalman_predictor
from flowgraph.architectures.one_pass import one_pass_inverse, one_pass_solver
from flowgraph.architectures.schur import qz, schur
from flowgraph.architectures.sweeps import inner_adjoint, inner_outer, outer_inner
from flowgraph.architectures.triangles import back_substitution, echelon, gentleman_kung

__all__ = [
    "back_substitution",
    "bellman_filter",
    "direct_form",
    "doubling",
    "echelon",
    "factor_chains",
    "fast_convolution",
    "fft",
    "fixed_lag_smoother",
    "full_array",
    "gentleman_kung",
    "hessenberg",
    "inner_adjoint",
    "inner_outer",
    "inverse_rls",
    "jacobi_svd",
    "kalman",
    "kalman_predictor",
    "lattice",
    "norm_filter",
    "one_pass_inverse",
    "one_pass_solver",
    "outer_inner",
    "plant",
    "qz",
    "rls",
    "schur",
    "sos_cascade",
    "state_space",
    "three_rotor_step",
]
