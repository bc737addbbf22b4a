"""The node library."""

from flowgraph.model.operators import Constant, Gain, Slice, Sum
from flowgraph.nodes.blocks import LQ, QL, QR, RQ, TriangularSolve
from flowgraph.nodes.delay import Delay, Integrator
from flowgraph.nodes.hardware import ContractiveRotor, CordicRotor, Task
from flowgraph.nodes.noise import Noise
from flowgraph.nodes.rotor import Rotor
from flowgraph.nodes.shapes import Block, Reshape, Stack, Transpose, Unstack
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
    "Unstack",
    "Upsample",
]
