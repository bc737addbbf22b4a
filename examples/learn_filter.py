"""Learn the five coefficients of an IIR filter from its input and its noisy output."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.optimize
import scipy.signal

import flowgraph as fg

rng = np.random.default_rng(0)
true_b, true_a = scipy.signal.cheby1(2, 3, 0.2)
u = rng.standard_normal(5000)
data = {"u": u, "measured": scipy.signal.lfilter(true_b, true_a, u) + 0.02 * rng.normal(size=5000)}

g = fg.Graph("biquad")
b, a = g.parameter("b", np.zeros(3)), g.parameter("a", np.zeros(2))
past = g.state(np.zeros(2), name="past")
w = np.hstack([g.input("u") - a @ past, past])
past.next = w[:2]
g.output("loss", (b @ w - g.input("measured")) ** 2)
losses = []


def loss(x):
    """Every pair of reflection coefficients within (-1, 1) makes a stable filter."""
    k1, k2 = x[3:]
    value, slopes = fg.gradient(g, data, parameters={"b": x[:3], "a": [k1 * (1 + k2), k2]})
    losses.append(value)
    return value, [*slopes["b"], *slopes["a"] @ [[1 + k2, k1], [0, 1]]]


bounds = [(None, None)] * 3 + [(-0.99, 0.99)] * 2
*learnt_b, k1, k2 = scipy.optimize.minimize(loss, [0.1, 0, 0, 0, 0], jac=True, bounds=bounds).x
learnt_a = [1, k1 * (1 + k2), k2]
print("true   b", true_b.round(3), "a", true_a.round(3))
print("learnt b", np.round(learnt_b, 3), "a", np.round(learnt_a, 3))

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
left.semilogy(losses)
left.set(xlabel="gradients taken", ylabel="sum of squared errors")
for name, style, ba in (("true", "-", (true_b, true_a)), ("learnt", "--", (learnt_b, learnt_a))):
    frequency, response = scipy.signal.freqz(*ba, fs=2)
    right.plot(frequency, abs(response), style, label=name)
right.set(xlabel="frequency / Nyquist", ylabel="gain")
right.legend()
figure.savefig("learn_filter.png")
