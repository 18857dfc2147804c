"""Simulate noisy readings, and save them as logger.csv in the way that a logger might.

The temperatures come from finite differences that share no code with stefan-eqx.
"""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

CONDUCTIVITY, HEAT_CAPACITY, LATENT_HEAT = 2.22, 917 * 2050, 917 * 334e3
COEFFICIENT, AMBIENT = 180, -18
PROBES = {"Floor": 0.002, "Middle": 0.008, "Top": 0.016}
NOISE = 0.1
SHARE, STEP = np.linspace(0, 1, 81, retstep=True)  # of the way from the floor to the front


def rates(_: float, state: np.ndarray) -> np.ndarray:
    """Return the state's rate of change.

    The state is the temperature at each node below the front, and then the front's height.
    """
    height = state[-1]
    below_floor = state[1] - 2 * STEP * height * COEFFICIENT * (state[0] - AMBIENT) / CONDUCTIVITY
    u = np.concatenate([[below_floor], state[:-1], [0]])
    speed = CONDUCTIVITY * (u[-3] - 4 * u[-2]) / (2 * STEP * height * LATENT_HEAT)
    conduction = CONDUCTIVITY / HEAT_CAPACITY * np.diff(u, 2) / (STEP * height) ** 2
    stretching = SHARE[:-1] * speed / height * (u[2:] - u[:-2]) / (2 * STEP)
    return np.append(conduction + stretching, speed)


times = np.arange(0, 5521, 30)  # The logger is stopped two minutes late.
start = np.append(np.zeros(len(SHARE) - 1), 1e-7)
states = solve_ivp(rates, (0, times[-1]), start, "BDF", times, rtol=1e-8, atol=1e-11).y.T
random = np.random.default_rng(0)
lines = ["Simulated log of three thermocouples", "", f"Time;{';'.join(PROBES)}", ";°C;°C;°C"]
for time, state in zip(times, states, strict=True):
    u = np.interp(list(PROBES.values()), SHARE * state[-1], np.append(state[:-1], 0))
    cells = [f"{reading:.2f}".replace(".", ",") for reading in u + random.normal(0, NOISE, len(u))]
    if 3000 <= time < 3300:
        cells[1] = "OPEN"  # a loose plug
    clock = datetime(2026, 1, 15, 14, 5) + timedelta(seconds=int(time))
    lines.append(f"{clock:%d.%m.%Y %H:%M:%S};{';'.join(cells)}")
Path(__file__).with_name("logger.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
print(f"The front is at {states[times == 5400][0, -1]:.6f} m after 5400 s.")
