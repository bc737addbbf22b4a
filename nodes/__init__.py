"""The node library."""

from flowgraph.model.operators.arithmetic import Gain, Sum
from flowgraph.model.operators.delay import Delay
from flowgraph.model.operators.matrices import Block, Transpose
from flowgraph.model.operators.slices import Slice
from flowgraph.model.operators.sources import Constant
from flowgraph.nodes.blocks import LQ, QL, QR, RQ, TriangularSolve
from flowgraph.nodes.hardware import ContractiveRotor, CordicRotor, Task
from flowgraph.nodes.integrator import Integrator
from flowgraph.nodes.noise import Noise
from flowgraph.nodes.rotor import Rotor
from flowgraph.nodes.shapes import Reshape, Stack, Unblock, Unstack
from flowgraph.nodes.streams import Downsample, FromColumns, Reverse, ToColumns, Upsample
from flowgraph.nodes.switches import Join, Split

__all__ = [
    "LQ",
    "QL",
    "QR",
    "RQ",
    "Block",
    "Constant",
    "ContractiveRotor",
    "CordicRotor",
    "Delay",
    "Downsample",
    "FromColumns",
    "Gain",
    "Integrator",
    "Join",
    "Noise",
    "Reshape",
    "Reverse",
    "Rotor",
    "Slice",
    "Split",
    "Stack",
    "Sum",
    "Task",
    "ToColumns",
    "Transpose",
    "TriangularSolve",
    "Unblock",
    "Unstack",
    "Upsample",
]
