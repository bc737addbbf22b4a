"""The sources whose phase is a product with the sample's number, which costs it digits in float32."""

from __future__ import annotations

import math

import numpy as np

from flowgraph.model.errors import warn_of_lost_digits
from flowgraph.model.netlist import Actor, Netlist
from flowgraph.model.tokens import as_token
from flowgraph.nodes.waveforms import Chirp, Sine

_SAMPLES = 100_000  # two seconds of sound, which a target is sure to get through


def warn_of_phases(netlist: Netlist) -> None:
    """Warn of the wave whose phase grows fastest, if there is any."""
    waves = [actor for actor in netlist.actors if isinstance(actor.node, Sine | Chirp)]
    if (fastest := max(waves, key=_cycles, default=None)) is not None and _cycles(fastest) > 1:
        warn_of_lost_digits(
            f"In float32, the phase of {fastest} loses digits as the samples go on, which that "
            f"of an Oscillator does not. The following holds up to sample {_SAMPLES:,}.",
            2 * math.pi * _cycles(fastest) * float(np.finfo(np.float32).eps),
        )


def _cycles(wave: Actor) -> float:
    """The most that any of its channels has gone through after `_SAMPLES`."""

    def size(coefficient: str) -> float:
        return float(np.abs(as_token(wave.behaviour.coefficients[coefficient])).max(initial=0.0))

    if isinstance(wave.node, Sine):
        return size("rate") * _SAMPLES
    return (size("first") + 0.5 * size("growth") * _SAMPLES) * _SAMPLES
