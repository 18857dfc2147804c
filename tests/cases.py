"""These problems have answers that owe nothing to the solver.

The answers are similarity solutions, manufactured ones, or those of reference.py. Each case's
docstring is its label in benchmarks/own_problems.py.
"""

from dataclasses import dataclass, field

import numpy as np
import reference
from reference import Phase
from scipy.optimize import brentq
from scipy.special import erf, erfc

import stefan_eqx

ICE, WATER, FUSION = (2.22, 1.88e6), (0.56, 4.21e6), 3.06e8
SOLID = "{state: solid, conductivity: 2.22, heat_capacity: 1.88e6"
LIQUID = "{state: liquid, conductivity: 0.56, heat_capacity: 4.21e6"
DAY = 86400
DAILY_WALL = f"boundaries: {{x_min: {{temperature: -6 + 5.5 * sin(2 * pi * t / {DAY})}}}}"


@dataclass
class Case:
    """This is a problem file's `text` and other `files`, with what its solution should be.

    The front at `at` is to be within `limit` of `front`, relative to its distance from `origin`.
    """

    text: str
    at: dict
    front: np.ndarray
    limit: float = 1e-4
    origin: float = 0.0
    end_time: float | None = None
    unknown: dict = field(default_factory=dict)
    files: dict = field(default_factory=dict)

    def problem(self, folder):
        """Write the case's files into `folder`, and return the problem that is read from them."""
        for name, text in {"problem.yaml": self.text, **self.files}.items():
            (folder / name).write_text(text)
        return stefan_eqx.read_problem(folder / "problem.yaml")

    def error(self, solution):
        """Return the relative error of the solution's front."""
        difference = solution.front(**self.at) - self.front
        return np.linalg.norm(difference) / np.linalg.norm(self.front - self.origin)


def csv(**columns):
    """Return the text of a CSV file with these columns."""
    rows = np.column_stack(list(columns.values())).tolist()
    return "\n".join([",".join(columns), *(",".join(map(repr, row)) for row in rows)])


def log(t, readings, noise, seed):
    """Return the file log.csv, in which probes A, B, ... have these readings with noise added."""
    noisy = readings + noise * np.random.default_rng(seed).standard_normal(readings.shape)
    return {"log.csv": csv(t=t, **dict(zip("ABCD", noisy.T, strict=False)))}


def neumann(cold, warm):
    """Return the rate in s = rate * sqrt(t), and u(x, t), for `warm` water on a `cold` wall."""
    a, b = 2 * np.sqrt(ICE[0] / ICE[1]), 2 * np.sqrt(WATER[0] / WATER[1])

    def balance(rate):
        leaving = -ICE[0] * cold * np.exp(-((rate / a) ** 2)) / (a * erf(rate / a))
        arriving = WATER[0] * warm * np.exp(-((rate / b) ** 2)) / (b * erfc(rate / b))
        return 4 / np.sqrt(np.pi) * (leaving - arriving) - FUSION * rate

    rate = brentq(balance, 1e-6, 2e-3, xtol=1e-18)

    def temperature(x, t):
        z = x / np.sqrt(t)
        return np.where(
            z < rate,
            cold * (1 - erf(z / a) / erf(rate / a)),
            warm * (1 - erfc(z / b) / erfc(rate / b)),
        )

    return rate, temperature


def droplet(seed=0):
    """A sphere freezes inward from nothing, under convection, to its centre."""
    t, skin = np.linspace(0, 2000, 101)[1:], 1e-7
    ice = Phase(*ICE, lambda t: (150, 1, 150 * -20), lambda x: 0)
    truth = reference.solve(
        {1: ice},
        (0, 0.01),
        0.01 - skin,
        FUSION,
        t,
        curvature=2,
        start=skin * FUSION / 3000,
        cells=80,
    )
    text = f"""
geometry: sphere
domain: {{x: [0, 0.01], t: [0, 2000]}}
phases: [{{state: liquid, passive: true}}, {SOLID}}}]
front: {{temperature: 0, latent_heat: {FUSION}, initial: 0.01}}
boundaries: {{x_max: {{convection: {{coefficient: 150, ambient: -20}}}}}}"""
    early = t < 0.98 * truth.end_time
    return Case(text, {"t": t[early]}, truth.front[early], origin=0.01, end_time=truth.end_time)


def melts_through(seed=0):
    """A heat flux melts subcooled ice, which vanishes against an insulated wall."""
    t = np.linspace(0, 4000, 51)[1:]
    water = Phase(*WATER, lambda t: (0, 1, 3000), lambda x: 3000 / 0.56 * (0.002 - x))
    ice = Phase(*ICE, lambda t: (0, 1, 0), lambda x: -8 * np.sin(np.pi / 2 * (x - 0.002) / 0.018))
    truth = reference.solve({0: water, 1: ice}, (0, 0.02), 0.002, FUSION, t)
    text = f"""
domain: {{x: [0, 0.02], t: [0, 4000]}}
phases:
  - {LIQUID}, initial: 3000 / 0.56 * (0.002 - x)}}
  - {SOLID}, initial: -8 * sin(pi / 2 * (x - 0.002) / 0.018)}}
front: {{temperature: 0, latent_heat: {FUSION}, initial: 0.002}}
boundaries: {{x_min: {{heat_flux: 3000}}, x_max: {{gradient: 0}}}}"""
    early = t < truth.end_time
    return Case(text, {"t": t[early]}, truth.front[early], end_time=truth.end_time)


def _lake(surface, days, probes=(), count=200):
    """Return the times, reference solution and unfinished file of ice under `surface(t)`."""
    t = np.linspace(0, days * DAY, count + 1)[1:]
    ice = Phase(*ICE, lambda t: (1, 0, surface(t)), lambda x: surface(0) * (1 - x / 0.1))
    truth = reference.solve({0: ice}, (0, 1), 0.1, -FUSION, t, probes=probes, extra=60, cells=20)
    text = f"""
domain: {{x: [0, 1], t: [0, {days * DAY}]}}
phases: [{SOLID}, initial: {surface(0)} * (1 - x / 0.1)}}]
front: {{temperature: 0, latent_heat: {FUSION}, initial: 0.1, heat_flux: 60}}
"""
    return t, truth, text


def _daily(t):
    """Return a temperature that swings once a day, as `DAILY_WALL` states it."""
    return -6 + 5.5 * np.sin(2 * np.pi * t / DAY)


def cycles(seed=0):
    """Over ten days and nights, the front turns round twice a day."""
    t, truth, text = _lake(_daily, 10)
    return Case(text + DAILY_WALL, {"t": t}, truth.front, origin=0.1)


def weather(seed=0):
    """The wall's temperature is a table with a breakpoint every hour."""
    hours = np.arange(49) * 3600.0
    air = _daily(hours) - 3 + np.random.default_rng(seed).standard_normal(49)
    t, truth, text = _lake(lambda t: np.interp(t, hours, air), 2)
    text += "boundaries: {x_min: {temperature: {file: air.csv}}}"
    return Case(text, {"t": t}, truth.front, origin=0.1, files={"air.csv": csv(t=hours, air=air)})


def hidden_cycles(seed=0):
    """Two noisy probes must tell ten cycles of a wall of which nothing is said."""
    t, truth, text = _lake(_daily, 10, (0.03, 0.06), 480)
    text += "measurements: {file: log.csv, time: t, probes: {A: 0.03, B: 0.06}}"
    return Case(text, {"t": t}, truth.front, 1e-2, files=log(t, truth.probes, 0.1, seed))


def measured_front(seed=0):
    """The water's heat flux is found from a front that was measured to the millimetre."""
    t, truth, text = _lake(_daily, 4, count=40)
    noisy = np.append(0.1, truth.front + 1e-3 * np.random.default_rng(seed).standard_normal(40))
    text = text.replace("initial: 0.1, heat_flux: 60", "position: {file: ice.csv}, heat_flux: q")
    text += f"unknown: {{q: 10}}\n{DAILY_WALL}"
    return Case(
        text,
        {"t": t},
        truth.front,
        1e-2,
        unknown={"q": 60},
        files={"ice.csv": csv(t=np.append(0, t), s=noisy)},
    )


def _plate(seed, warm, changes, **expected):
    """Return Neumann's problem as three probes log it, with `changes` to its file's text."""
    t, (rate, temperature) = np.linspace(0, 7200, 121)[1:], neumann(-20, warm)
    text = f"""
domain: {{x: [0, 0.4], t: [0, 7200]}}
phases: [{SOLID}}}{f", {LIQUID}, initial: {warm}}}" if warm else ""}]
front: {{temperature: 0, latent_heat: {FUSION}, initial: 0}}
boundaries: {{x_min: {{temperature: -20}}, {f"x_max: {{temperature: {warm}}}" if warm else ""}}}
measurements: {{file: log.csv, time: t, probes: {{A: 0.005, B: 0.015, C: 0.03}}, noise: 0.1}}
"""
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    readings = temperature(np.array([0.005, 0.015, 0.03]), t[:, None])
    return Case(
        text, {"t": t}, rate * np.sqrt(t), 1e-2, files=log(t, readings, 0.1, seed), **expected
    )


def two_constants(seed=0):
    """Two phases start suddenly; the ice's conductivity and the wall's temperature are unknown."""
    changes = {"2.22": "k", "-20}": "cold}", "domain": "unknown: {k: 0.5, cold: -5}\ndomain"}
    return _plate(seed, 8, changes, unknown={"k": 2.22, "cold": -20})


def hidden_plate(seed=0):
    """Ice grows from nothing on a wall with an unknown condition, and passes probe after probe."""
    return _plate(seed, 0, {"x_min: {temperature: -20}, ": ""})


def hidden_plate_and_water(seed=0):
    """Ice grows on such a wall in warm water, whose initial state and far wall are unknown too."""
    return _plate(
        seed, 8, {"x_min: {temperature: -20}, x_max: {temperature: 8}": "", ", initial: 8": ""}
    )


def _thaw(wall, probes=()):
    """Return the times, reference solution and unfinished file of ice at -15 degrees."""
    t, far = np.linspace(0, 3000, 151)[1:], lambda t: (0, 1, 0)
    onset, warming = reference.warm_up(Phase(*ICE, far, lambda x: -15), wall, 0.05, t[-1])
    phases = {0: Phase(*WATER, wall, lambda x: 0), 1: Phase(*ICE, far, lambda x: warming(x, onset))}
    truth = reference.solve(phases, (0, 0.05), 1e-7, FUSION, t, start=onset, probes=probes)
    truth.probes[t < onset] = [warming(probes, time) for time in t[t < onset]]
    text = f"""
domain: {{x: [0, 0.05], t: [0, 3000]}}
phases: [{LIQUID}}}, {SOLID}, initial: -15}}]
front: {{temperature: 0, latent_heat: {FUSION}, initial: 0}}
boundaries:
  x_max: {{gradient: 0}}
"""
    return t, truth, text


def late_start(seed=0):
    """A heat flux warms subcooled ice for minutes before the front starts."""
    t, truth, text = _thaw(lambda t: (0, 1, 2000))
    return Case(text + "  x_min: {heat_flux: 2000}", {"t": t}, truth.front)


def ramp(seed=0):
    """The wall's temperature rises through the melting point."""
    t, truth, text = _thaw(lambda t: (1, 0, 30 - 45 * np.exp(-t / 1000)))
    return Case(text + "  x_min: {temperature: 30 - 45 * exp(-t / 1000)}", {"t": t}, truth.front)


def late_constant(seed=0):
    """Warm air has an unknown coefficient, on which the front's start depends too."""
    t, truth, text = _thaw(lambda t: (60, 1, 60 * 40), (0.003, 0.02))
    text += """  x_min: {convection: {coefficient: h, ambient: 40}}
unknown: {h: 10}
measurements: {file: log.csv, time: t, probes: {A: 0.003, B: 0.02}, noise: 0.1}"""
    return Case(
        text, {"t": t}, truth.front, 1e-2, unknown={"h": 60}, files=log(t, truth.probes, 0.1, seed)
    )


def hidden_ramp(seed=0):
    """Two probes must tell that the wall starts below the melting point, and when it passes it."""
    t, truth, text = _thaw(lambda t: (1, 0, 30 - 45 * np.exp(-t / 1000)), (0.003, 0.02))
    text += "measurements: {file: log.csv, time: t, probes: {A: 0.003, B: 0.02}, noise: 0.1}"
    return Case(text, {"t": t}, truth.front, 2e-2, files=log(t, truth.probes, 0.1, seed))


def _grid(end, width=1.0):
    """Return the y and t at which a front in two dimensions is compared."""
    y, t = np.meshgrid(np.linspace(0, width, 11), np.linspace(0, end, 21)[1:])
    return {"y": y, "t": t}


def wavy(seed=0):
    """Two phases meet at a curved front. Sources make exp(s - x) - 1 and s - x the solution."""
    s, s_t = "(0.5 + 0.4 * t + 0.15 * t * cos(pi * y))", "(0.4 + 0.15 * cos(pi * y))"
    stretch, s_yy = "(1 + (0.15 * pi * t * sin(pi * y))^2)", "(-0.15 * pi^2 * t * cos(pi * y))"
    text = f"""
domain: {{x: [0, 1.5], y: [0, 1], t: [0, 1]}}
phases:
  - {{state: liquid, conductivity: 1, heat_capacity: 1, initial: exp(0.5 - x) - 1,
     source: exp({s} - x) * ({s_t} - {stretch} - {s_yy})}}
  - {{state: solid, conductivity: 0.5, heat_capacity: 2, initial: 0.5 - x,
     source: 2 * {s_t} - 0.5 * {s_yy}}}
front: {{temperature: 0, latent_heat: 3, initial: 0.5,
  heat_flux: (3 * {s_t} - 0.5 * {stretch}) / sqrt({stretch})}}
boundaries:
  x_min: {{temperature: exp({s}) - 1}}
  x_max: {{heat_flux: -0.5}}
  y_min: {{gradient: 0}}
  y_max: {{heat_flux: 0}}"""
    at = _grid(1)
    return Case(
        text, at, 0.5 + 0.4 * at["t"] + 0.15 * at["t"] * np.cos(np.pi * at["y"]), origin=0.5
    )


def wide_plate(seed=0):
    """Two phases start suddenly in two dimensions, between insulated sides."""
    text = f"""
domain: {{x: [0, 0.3], y: [0, 0.1], t: [0, 3600]}}
phases: [{SOLID}}}, {LIQUID}, initial: 5}}]
front: {{temperature: 0, latent_heat: {FUSION}, initial: 0}}
boundaries: {{x_min: {{temperature: -10}}, x_max: {{gradient: 0}}, y_min: {{gradient: 0}},
  y_max: {{gradient: 0}}}}"""
    at = _grid(3600, 0.1)
    return Case(text, at, neumann(-10, 5)[0] * np.sqrt(at["t"]))


def tilted(seed=0):
    """A tilted wave in two dimensions has a latent heat that scattered readings must tell."""
    x, y, t = np.random.default_rng(seed).random((3, 150)) * [[0.5], [1], [1]]
    noise = 0.01 * np.random.default_rng(seed + 1).standard_normal(150)
    u = np.exp(1.25 * t - x + y / 2 + 0.5) - 1 + noise
    wave = "exp(1.25 * t - x + y / 2 + 0.5) - 1"
    text = f"""
domain: {{x: [0, 2.5], y: [0, 1], t: [0, 1]}}
unknown: {{L: 2}}
phases: [{{state: liquid, conductivity: 1, heat_capacity: 1, initial: {wave}}}]
front: {{temperature: 0, latent_heat: L, initial: y / 2 + 0.5}}
boundaries:
  x_min: {{temperature: {wave}}}
  y_min: {{gradient: ({wave} + 1) / 2}}
  y_max: {{gradient: ({wave} + 1) / 2}}
measurements: {{file: log.csv, noise: 0.01}}"""
    at = _grid(1)
    return Case(
        text,
        at,
        at["y"] / 2 + 1.25 * at["t"] + 0.5,
        3e-2,
        unknown={"L": 1},
        files={"log.csv": csv(x=x, y=y, t=t, u=u)},
    )


QUICK = [
    droplet,
    melts_through,
    cycles,
    weather,
    wavy,
    measured_front,
    hidden_plate,
    two_constants,
    late_start,
    late_constant,
]
ALL = [*QUICK, ramp, hidden_ramp, wide_plate, hidden_cycles, hidden_plate_and_water, tilted]
