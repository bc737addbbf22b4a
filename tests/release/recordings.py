"""The signals beside a recorded file: what went in, and what its release gave."""

import numpy as np


def write_signals(path, inputs, outputs):
    arrays = {f"in/{name}": x for name, x in inputs.items()}
    for name, signal in outputs.items():
        if isinstance(signal, list):
            arrays |= {f"out/{name}/{k}": token for k, token in enumerate(signal)}
        else:
            arrays[f"out/{name}"] = signal
    np.savez_compressed(path, **arrays)


def read_signals(path):
    """The inputs and the outputs by name. An output whose shape varies is a list."""
    signals = {"in": {}, "out": {}}
    with np.load(path) as arrays:
        for key, array in arrays.items():
            side, name, *sample = key.split("/")
            if sample:
                signals[side].setdefault(name, []).append(array)
            else:
                signals[side][name] = array
    return signals["in"], signals["out"]
