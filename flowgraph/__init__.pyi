from . import architectures, nodes
from .algorithms.backward import backward_pass
from .algorithms.continuous.integration import integrate
from .algorithms.estimation.estimate import Estimate
from .algorithms.estimation.extended import extended_kalman_filter
from .algorithms.estimation.filtering import kalman_filter, loglikelihood
from .algorithms.estimation.fitting.fit import Fit, fit
from .algorithms.estimation.forecasts import forecast, sample
from .algorithms.estimation.gauss_newton import gauss_newton
from .algorithms.estimation.live.filter import KalmanFilter
from .algorithms.estimation.smoothing import kalman_smoother
from .algorithms.estimation.steady import steady_kalman
from .algorithms.estimation.unscented import unscented_kalman_filter
from .algorithms.hardware.pipelining import pipeline
from .algorithms.hardware.ranges import measure_ranges
from .algorithms.hardware.retiming import retime
from .algorithms.hardware.rotors import replace_rotors
from .algorithms.hardware.word_length import run_rounded
from .algorithms.lti.control import lq_control
from .algorithms.lti.feedback import energy_limited_control, place_poles
from .algorithms.lti.inverse_problems import fit_fir, least_energy_input
from .algorithms.lti.linear_graphs import reverse_arrow, transpose
from .algorithms.lti.linearization import linearize
from .algorithms.lti.loops import solve_loops
from .algorithms.lti.observers import initial_state, sliding_observer
from .algorithms.lti.poles_zeros import is_stable, modal_form, poles, zeros
from .algorithms.lti.reachability import (
    gramian_roots,
    hankel_singular_values,
    is_observable,
    is_reachable,
)
from .algorithms.lti.responses import dc_gain, frequency_response, impulse_response, step_response
from .algorithms.lti.sampling import ContinuousSystem, discretize
from .algorithms.lti.transfer_functions import transfer_function
from .algorithms.matrices.constrained import constrained_least_squares
from .algorithms.matrices.determinants import slogdet
from .algorithms.matrices.factorizations import complete_inner, inner_outer, outer_inner
from .algorithms.matrices.fractions import bezout, dead_beat, polynomial_fraction
from .algorithms.matrices.least_squares import lstsq
from .algorithms.matrices.normal_forms import external_factors, normal_form
from .algorithms.matrices.realization import Quasiseparable, Realization
from .algorithms.matrices.total import total_least_squares
from .algorithms.trials import sweep
from .architectures.signal_flow import from_networkx
from .files.exchange.export import export
from .files.save_load import load, save
from .model.errors import (
    AccuracyWarning,
    DataError,
    DeadlockError,
    EngineError,
    FlowgraphError,
    GraphError,
    IntegrationError,
    NodeError,
)
from .model.fixed_point import FixedPoint
from .model.graph import Graph
from .model.node import Node, function, node
from .model.stages import Stages
from .model.wire import Wire
from .scheduler.records import Firing
from .scheduler.results import Result
from .scheduler.reverse.gradient import gradient
from .scheduler.run import run
from .scheduler.simulation import Simulation
from .scheduler.stream import Stream
from .scheduler.timing.analysis import analyze
from .scheduler.timing.timed_run import simulate_timed
from .systems.continuous import discretize_noise
from .systems.gaussian import GaussianModel
from .view.diagram.drawing import Diagram, draw
from .view.plots import (
    plot_estimate,
    plot_gantt,
    plot_hankel_singular_values,
    plot_matrix,
    plot_poles_zeros,
    plot_response,
    plot_signals,
)
from .view.replay.page import replay
from .view.stepper import step_through

__version__: str

__all__ = [
    "AccuracyWarning",
    "ContinuousSystem",
    "DataError",
    "DeadlockError",
    "Diagram",
    "EngineError",
    "Estimate",
    "Firing",
    "Fit",
    "FixedPoint",
    "FlowgraphError",
    "GaussianModel",
    "Graph",
    "GraphError",
    "IntegrationError",
    "KalmanFilter",
    "Node",
    "NodeError",
    "Quasiseparable",
    "Realization",
    "Result",
    "Simulation",
    "Stages",
    "Stream",
    "Wire",
    "analyze",
    "architectures",
    "backward_pass",
    "bezout",
    "complete_inner",
    "constrained_least_squares",
    "dc_gain",
    "dead_beat",
    "discretize",
    "discretize_noise",
    "draw",
    "energy_limited_control",
    "export",
    "extended_kalman_filter",
    "external_factors",
    "fit",
    "fit_fir",
    "forecast",
    "frequency_response",
    "from_networkx",
    "function",
    "gauss_newton",
    "gradient",
    "gramian_roots",
    "hankel_singular_values",
    "impulse_response",
    "initial_state",
    "inner_outer",
    "integrate",
    "is_observable",
    "is_reachable",
    "is_stable",
    "kalman_filter",
    "kalman_smoother",
    "least_energy_input",
    "linearize",
    "load",
    "loglikelihood",
    "lq_control",
    "lstsq",
    "measure_ranges",
    "modal_form",
    "node",
    "nodes",
    "normal_form",
    "outer_inner",
    "pipeline",
    "place_poles",
    "plot_estimate",
    "plot_gantt",
    "plot_hankel_singular_values",
    "plot_matrix",
    "plot_poles_zeros",
    "plot_response",
    "plot_signals",
    "poles",
    "polynomial_fraction",
    "replace_rotors",
    "replay",
    "retime",
    "reverse_arrow",
    "run",
    "run_rounded",
    "sample",
    "save",
    "simulate_timed",
    "sliding_observer",
    "slogdet",
    "solve_loops",
    "steady_kalman",
    "step_response",
    "step_through",
    "sweep",
    "total_least_squares",
    "transfer_function",
    "transpose",
    "unscented_kalman_filter",
    "zeros",
]
