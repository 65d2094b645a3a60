"""A battery's state of charge, from its current and its voltage.

The state is the charge as a share of the capacity, and the voltage over one RC pair. The cell is
full, but the filter starts at 50%. The flat middle of the curve then makes it overshoot.
"""

import matplotlib.pyplot as plt
import numpy as np

from formulagen.generated import ekf

DT, CAPACITY = 10.0, 2.5 * 3600  # s and As
SERIES, PARALLEL, TAU = 0.03, 0.02, 60.0  # Ω, Ω and s
VOLTAGE_NOISE, CURRENT_NOISE = 0.01, 0.05  # V and A
CHARGES = [0, 0.05, 0.2, 0.5, 0.8, 1]
VOLTAGES = [3.0, 3.4, 3.6, 3.7, 3.9, 4.2]  # with no current


def f(x, dt, current):
    decay = np.exp(-dt / TAU)
    return np.array(
        [x[0] - current * dt / CAPACITY, decay * x[1] + (1 - decay) * PARALLEL * current]
    )


def h(x, current):
    return np.interp(x[0], CHARGES, VOLTAGES) - x[1] - SERIES * current


Q = [(CURRENT_NOISE * DT / CAPACITY) ** 2, 1e-8]
CURES = {"no bounds": None, "bounds": {0: (0, 1)}}


def discharge(t, rng):
    """A rest, and then pulses: the true charge, and the measured voltage and current."""
    currents = np.where(t % 600 < 300, 0.0, 4.0)
    x, states = [1.0, 0.0], []
    for current in currents:
        states.append(x := f(x, DT, current))
    voltages = rng.normal([*map(h, states, currents)], VOLTAGE_NOISE)
    return np.array(states)[:, 0], voltages, rng.normal(currents, CURRENT_NOISE)


def main(seconds=3600):
    t = np.arange(0, seconds, DT)
    truth, voltages, currents = discharge(t, np.random.default_rng(0))

    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
    left.plot(t / 60, voltages, "k.", ms=2)
    right.plot(t / 60, 100 * truth, "k", lw=4, alpha=0.2, label="truth")
    figures = {}
    for name, bounds in CURES.items():
        flt = ekf.Filter(f, h, Q, VOLTAGE_NOISE**2, x0=[0.5, 0], P0=[0.3**2, 1e-6], bounds=bounds)
        charge = flt.run(voltages, dt=DT, inputs={"current": currents}).x[:, 0]
        right.plot(t / 60, 100 * charge, lw=1, label=name)
        figures[name] = charge.max(), np.abs(charge - truth).max()
        print("{}: at most {:.1%} full, and {:.1%} off".format(name, *figures[name]))
    left.set(title="measured voltage", xlabel="minutes", ylabel="V")
    right.set(title="state of charge", xlabel="minutes", ylabel="%")
    right.legend()
    figure.savefig("battery.png")
    return figures


if __name__ == "__main__":
    main()
