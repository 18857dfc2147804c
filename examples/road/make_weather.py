"""Invent a year of weather, every three hours from 1 August, and save it as weather.csv."""

from pathlib import Path

import numpy as np
from scipy.signal import lfilter

day = np.arange(365 * 8 + 1) / 8
season = np.cos(2 * np.pi * (day + 12) / 365)
shocks = np.random.default_rng(1).normal(size=len(day))
spells = lfilter([1], [1, -0.97], shocks)  # A warm or cold spell lasts some four days.
air = 3 + 13 * season - 3.5 * np.cos(2 * np.pi * (day - 0.125)) + 0.9 * spells
sun = np.maximum(0, -(330 + 200 * season) * np.cos(2 * np.pi * day) + 90 * season)
table = np.column_stack([day * 86400, air, sun])
np.savetxt(
    Path(__file__).with_name("weather.csv"),
    table,
    ["%d", "%.1f", "%.0f"],
    ",",
    header="t,air,sun",
    comments="",
)
