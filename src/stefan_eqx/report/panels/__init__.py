"""Rows of panels for any solution, in one or two dimensions, beside the exact solution where there is one."""

from stefan_eqx.report.panels.curves import front, loss, recovered_wall, walls
from stefan_eqx.report.panels.fields import temperature
from stefan_eqx.report.panels.misfit import doubts, readings
from stefan_eqx.report.panels.subject import Subject
from stefan_eqx.report.panels.sweeps import constants, fronts_by_noise

__all__ = [
    "Subject",
    "constants",
    "doubts",
    "front",
    "fronts_by_noise",
    "loss",
    "readings",
    "recovered_wall",
    "temperature",
    "walls",
]
