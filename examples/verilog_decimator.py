"""Export a CIC decimator with a compensating filter to Verilog, with a bench that checks it."""

import numpy as np
from matplotlib.figure import Figure

import flowgraph as fg
from flowgraph import architectures, nodes

FACTOR, STAGES = 8, 3

# The integrators overflow, and in two's complement the combs undo that.
cic = fg.Graph("cic")
wire = cic.input("u")
for stage in range(STAGES):
    total = cic.state(0.0, name=f"integrator {stage}")
    total.next = wire = wire + total
wire = nodes.Downsample(FACTOR, phase=FACTOR - 1)(wire)
for stage in range(STAGES):
    before = cic.state(0.0, name=f"comb {stage}")
    before.next, wire = wire, wire - before
cic.output("y", wire)

g = fg.Graph("decimator")
slow = cic(g.input("u"), name="cic") / FACTOR**STAGES
g.output("y", architectures.direct_form([-0.125, 1.25, -0.125])(slow, name="compensator"))

word = fg.FixedPoint(2, 14)
formats = {"input u": fg.FixedPoint(1, 7), "cic": fg.FixedPoint(10, 7, overflow="wrap")}
time = np.arange(100 * FACTOR)
u = 0.5 * np.sin(0.02 * time) + 0.4 * np.sin(0.8 * time)

path = fg.export(g, "decimator.v", format=word, formats=formats, test={"u": u})
for line in path.read_text().splitlines():
    if line.startswith("module"):
        print(line.removesuffix(" ("))
print("To check it: iverilog -o bench decimator.v decimator_test.v && vvp bench")

y = fg.run_rounded(g, {"u": u}, format=word, formats=formats)["y"]
error = np.abs(y - fg.run(g, {"u": u})["y"]).max()
print(f"The circuit's {len(y)} samples are within {error:.4f} of those in float64.")

figure = Figure(figsize=(7, 3), layout="constrained")
axes = figure.subplots()
axes.plot(time, u, color="0.75", linewidth=0.7, label="u")
axes.step(time[FACTOR - 1 :: FACTOR], y, where="post", label="y, as the circuit gives it")
axes.set(xlabel="cycle of the clock", ylim=(-1, 1.3))
axes.legend(loc="upper right", ncols=2)
figure.savefig("verilog_decimator.png")
