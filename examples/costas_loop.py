"""A Costas loop finds the carrier of a BPSK signal, whatever its symbols are."""

import numpy as np

import flowgraph as fg

g = fg.Graph("Costas loop")
phase, frequency = g.state(name="phase"), g.state(name="frequency")
mixed = g.input("u") * np.exp(-1j * phase)
error = (mixed.real * mixed.imag).named("error")
frequency.next = frequency + 0.002 * error
phase.next = (phase + frequency + 0.1 * error) % (2 * np.pi)
g.output("symbols", mixed.real)

if __name__ == "__main__":
    sent = np.random.default_rng(0).choice([-1.0, 1.0], 2000)
    received = sent * np.exp(1j * (0.02 * np.arange(2000) + 0.5))
    result = fg.run(g, {"u": received}, probe=["frequency"])
    print(f"the carrier is off by 0.02, and the loop finds {result['frequency'][-1]:.4f}")
    print("wrong symbols:", np.sum(np.sign(result["symbols"]) != sent))
    fg.draw(g).save("costas_loop.png")
