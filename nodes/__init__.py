"""The node library."""

from flowgraph.model.operators.arithmetic import Gain, Sum
from flowgraph.model.operators.delay import Delay
from flowgraph.model.operators.integrator import Integrator
from flowgraph.model.operators.matrices import Block, Transpose
from flowgraph.model.operators.slices import Slice
from flowgraph.model.operators.sources import Constant
from flowgraph.nodes.blocks import LQ, QL, QR, RQ, TriangularSolve
from flowgraph.nodes.buffers import Buffer, Unbuffer
from flowgraph.nodes.curves import Lookup, Quantizer
from flowgraph.nodes.hardware import ContractiveRotor, CordicRotor, Task
from flowgraph.nodes.noise import Noise
from flowgraph.nodes.orthogonalization import GeneralizedRotor, GramSchmidt
from flowgraph.nodes.rotor import Rotor
from flowgraph.nodes.shapes import Reshape, Stack, Unblock, Unstack
from flowgraph.nodes.streams import Downsample, FromColumns, Reverse, ToColumns, Upsample
from flowgraph.nodes.switches import Join, Split
from flowgraph.nodes.transport import TransportDelay
from flowgraph.nodes.waveforms import Chirp, Count, Impulse, Oscillator, Ramp, Sine, Step

__all__ = [
    "LQ",
    "QL",
    "QR",
    "RQ",
    "Block",
    "Buffer",
    "Chirp",
    "Constant",
    "ContractiveRotor",
    "CordicRotor",
    "Count",
    "Delay",
    "Downsample",
    "FromColumns",
    "Gain",
    "GeneralizedRotor",
    "GramSchmidt",
    "Impulse",
    "Integrator",
    "Join",
    "Lookup",
    "Noise",
    "Oscillator",
    "Quantizer",
    "Ramp",
    "Reshape",
    "Reverse",
    "Rotor",
    "Sine",
    "Slice",
    "Split",
    "Stack",
    "Step",
    "Sum",
    "Task",
    "ToColumns",
    "TransportDelay",
    "Transpose",
    "TriangularSolve",
    "Unblock",
    "Unbuffer",
    "Unstack",
    "Upsample",
]
