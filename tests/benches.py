"""This module makes imperfect experiments on ice that grows from a plate, from exact solutions."""

from dataclasses import dataclass

import numpy as np
from cases import FUSION, ICE, Case, csv
from scipy.optimize import brentq
from scipy.signal import lfilter
from scipy.special import erf

END = 5400
TIMES = np.linspace(0, END, 181)[1:]
PLACES = np.array([0.003, 0.008, 0.015])
PROBES = "{A: 0.003, B: 0.008, C: 0.015}"


@dataclass(frozen=True)
class Ice:
    """This is Neumann's solution, for water at its melting point."""

    plate: float = -15.0
    k: float = ICE[0]
    latent: float = FUSION

    @property
    def root(self):
        """The constant of the front's position, 2 root sqrt(diffusivity t)."""
        stefan = -ICE[1] * self.plate / self.latent
        return brentq(lambda z: z * np.exp(z**2) * erf(z) - stefan / np.sqrt(np.pi), 1e-9, 5)

    def front(self, t):
        return 2 * self.root * np.sqrt(self.k / ICE[1] * t)

    def temperature(self, x, t):
        z = x / (2 * np.sqrt(self.k / ICE[1] * np.maximum(t, 1e-9)))
        return self.plate * np.maximum(1 - erf(z) / erf(self.root), 0)


@dataclass(frozen=True)
class Wave:
    """This is a front of constant speed from 2 cm, driven by a wall that cools ever faster."""

    speed: float = 2e-6

    def front(self, t):
        return 0.02 + self.speed * t

    def temperature(self, x, t):
        behind = np.maximum(self.front(t) - x, 0)
        return -FUSION / ICE[1] * np.expm1(self.speed * ICE[1] / ICE[0] * behind)


def readings(
    truth, random, *, shifts=0.0, offsets=0.0, lag=0.0, late=0.0, noise=0.1, drift=0.0, spikes=0.0
):
    """Return what three probes read of the `truth` at `TIMES`, with a row for each time.

    `shifts` and `offsets` are their errors of position and of temperature, `lag` is their time
    constant, and `late` is the clock's error. `noise` and `drift` are standard deviations, and the
    drift forgets over twenty readings. `spikes` is the share of readings that are spikes.
    """
    fine = np.arange(0, END + late + 1, 0.5)
    u = truth.temperature(PLACES + shifts, fine[:, None])
    if lag:
        kept = np.exp(-0.5 / lag)
        u = u[0] + lfilter([(1 - kept) / 2] * 2, [1, -kept], u - u[0], axis=0)
    u = np.column_stack([np.interp(TIMES + late, fine, column) for column in u.T]) + offsets
    innovations = random.standard_normal((100 + len(u), 3))
    wander = lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], innovations, axis=0)[100:]
    is_spike = random.random(u.shape) < spikes
    jumps = is_spike * random.choice([-1, 1], u.shape) * random.uniform(2, 20, u.shape)
    return u + noise * random.standard_normal(u.shape) + drift * wander + jumps


def plate(
    truth,
    u,
    *,
    unknown="{plate: -5}",
    k=ICE[0],
    latent=FUSION,
    stated="",
    zero=0.0,
    t=TIMES,
    **expected,
):
    """Return the case of ice that grows from nothing, with the readings `u` at the times `t`.

    `stated` is added to its measurements, `zero` is the melting point, and `expected` holds the
    true values of the unknowns other than the plate's temperature.
    """
    text = f"""
domain: {{x: [0, 0.06], t: [0, {END}]}}
unknown: {unknown}
phases: [{{state: solid, conductivity: {k}, heat_capacity: {ICE[1]}}}]
front: {{temperature: {zero}, latent_heat: {latent}, initial: 0}}
boundaries: {{x_min: {{temperature: plate}}}}
measurements: {{file: log.csv, probes: {PROBES}, {stated}}}"""
    files = {"log.csv": csv(t=t, **dict(zip("ABC", (u + zero).T, strict=True)))}
    return Case(
        text,
        {"t": TIMES},
        truth.front(TIMES),
        unknown={"plate": truth.plate + zero, **expected},
        files=files,
    )


def wave(truth, u, *, stated="", t=TIMES):
    """Return the case of a `Wave`, which states neither its wall nor its initial temperature."""
    text = f"""
domain: {{x: [0, 0.06], t: [0, {END}]}}
phases: [{{state: solid, conductivity: {ICE[0]}, heat_capacity: {ICE[1]}}}]
front: {{temperature: 0, latent_heat: {FUSION}, initial: 0.02}}
measurements: {{file: log.csv, probes: {PROBES}, {stated}}}"""
    files = {"log.csv": csv(t=t, **dict(zip("ABC", u.T, strict=True)))}
    return Case(text, {"t": TIMES}, truth.front(TIMES), files=files)


def _some_ice(random, **properties):
    """Return ice on a plate of a random temperature."""
    return Ice(plate=random.uniform(-25, -10), **properties)


def misplaced(random):
    """The plate is unknown; the probes' places and offsets are uncertain."""
    truth = _some_ice(random)
    shifts, offsets = random.normal(0, 4e-4, 3), random.normal(0, 0.2, 3)
    u = readings(truth, random, spikes=0.01, shifts=shifts, offsets=offsets)
    return plate(truth, u, stated="position_sd: 4e-4, offset_sd: 0.2")


def uncertain_properties(random):
    """The conductivity and the latent heat are known to 5%, and the probes' places to 0.3 mm."""
    truth = _some_ice(random, k=random.normal(2.2, 0.11), latent=random.normal(3e8, 1.5e7))
    u = readings(truth, random, spikes=0.01, shifts=random.normal(0, 3e-4, 3))
    unknown = "{plate: -5, k: {value: 2.2, sd: 0.11}, L: {value: 3e8, sd: 1.5e7}}"
    case = plate(truth, u, unknown=unknown, k="k", latent="L", stated="position_sd: 3e-4")
    case.unknown |= {"k": truth.k, "L": truth.latent}
    return case


def lagging(random):
    """The probes lag by an unknown time."""
    truth, lag = _some_ice(random), random.uniform(20, 120)
    u = readings(truth, random, spikes=0.01, lag=lag)
    return plate(truth, u, unknown="{plate: -5, tau: 10}", stated="lag: tau", tau=lag)


def drifting(random):
    """The noise drifts, of which the file says nothing."""
    truth = _some_ice(random)
    return plate(truth, readings(truth, random, spikes=0.01, noise=0.05, drift=0.15))


def unknown_wall(random):
    """Nothing is said of the wall or the start, and the probes' offsets are uncertain."""
    truth = Wave(random.uniform(1.5e-6, 3e-6))
    u = readings(truth, random, spikes=0.01, offsets=random.normal(0, 0.2, 3))
    return wave(truth, u, stated="offset_sd: 0.2")


def front_readings(random):
    """The front is read to 0.3 mm, twelve times, and the conductivity is known to 5%."""
    truth, t = _some_ice(random, k=random.normal(2.2, 0.11)), TIMES[9::15]
    case = plate(
        truth, np.zeros((len(TIMES), 3)), unknown="{plate: -5, k: {value: 2.2, sd: 0.11}}", k="k"
    )
    case.text = (
        case.text[: case.text.index("measurements")]
        + "measurements: {file: s.csv, front: s, noise: 3e-4}"
    )
    case.files = {"s.csv": csv(t=t, s=truth.front(t) + random.normal(0, 3e-4, len(t)))}
    case.unknown["k"] = truth.k
    return case


KINDS = [misplaced, uncertain_properties, lagging, drifting, unknown_wall, front_readings]
"""Each draws a case from a random generator. Its docstring labels its row in the benchmark."""
