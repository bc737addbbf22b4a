"""Follow a car live, from a speedometer and a satellite fix that keep their own clocks."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.stats

import flowgraph as fg

rng = np.random.default_rng(3)


def truth(t):
    """East, north, and the speed in each direction."""
    return np.array([10 * t, 80 * np.sin(t / 10), 10 + 0 * t, 8 * np.cos(t / 10)])


sensors = {
    "fix": {"C": np.eye(2, 4), "R": 5.0**2},
    "speed": {"C": np.eye(2, 4, k=2), "R": 0.5**2},
}
times = {"fix": np.arange(0, 60, 1.5), "speed": np.sort(rng.uniform(0, 60, 200))}
arrivals = sorted((t, name) for name in sensors for t in times[name])
gate = scipy.stats.chi2.ppf(0.999, 2)

live = fg.KalmanFilter(fg.GaussianModel(A=np.eye(4), Q=0, P0=100**2, **sensors["fix"]))
now, track, errors, fixes = 0.0, [], [], {True: [], False: []}
for t, name in arrivals:
    y = sensors[name]["C"] @ truth(t) + np.sqrt(sensors[name]["R"]) * rng.standard_normal(2)
    if name == "fix" and t > 5 and rng.random() < 0.15:
        y += [0, 50]  # a reflection off a building
    dt, now = t - now, t
    drift = np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(2))
    live.predict(A=np.eye(4) + dt * np.eye(4, k=2), Q=0.5 * drift)
    is_used = live.update(y, **sensors[name], gate=gate)
    if name == "fix":
        fixes[is_used].append(y)
    track.append(live.mean[:2])
    errors.append(live.mean[:2] - truth(t)[:2])

print(f"fixes: {len(fixes[True])} used, {len(fixes[False])} kept out")
print("rms error of the position:", np.sqrt(np.mean(np.square(errors))).round(1), "m")

figure, axes = plt.subplots(figsize=(8, 4), layout="constrained")
axes.plot(*truth(np.linspace(0, 60))[:2], "k--", label="true")
axes.plot(*np.transpose(track), label="filtered")
axes.plot(*np.transpose(fixes[True]), ".", color="0.5", label="fix")
axes.plot(*np.transpose(fixes[False]), "x", color="C3", label="kept out")
axes.set(xlabel="east (m)", ylabel="north (m)")
figure.legend(loc="outside upper center", ncols=4)
figure.savefig("sensor_fusion.png")
