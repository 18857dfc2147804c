"""Whole inverse problems are drawn at random, with readings that independent solvers make.

A body is drawn without units: it is 1 thick, melts at 0, and is driven by temperatures of about 1.
Its file states it in units that are drawn too. A depth is a distance from the driven wall.
"""

from dataclasses import dataclass

import numpy as np
import reference
import reference_layers
import yaml
from cases import Case, csv
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter

Z95 = 1.96
TEMPERATURES = {"wall", "far"}
"""These constants are temperatures. Any other is positive, but for the sign of a flux."""


def log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


@dataclass
class Units:
    """These are the sizes of a body's own length, time, temperature and heat capacity."""

    length: float
    time: float
    degree: float
    zero: float
    capacity: float

    @staticmethod
    def drawn(random):
        degree = log_uniform(random, 1, 100)
        return Units(
            length=log_uniform(random, 1e-3, 10),
            time=log_uniform(random, 1, 1e7),
            degree=degree,
            zero=float(random.choice([0, 0, 273.15 + 5 * degree])),
            capacity=log_uniform(random, 1e3, 5e6),
        )

    def of(self, name):
        """Return the unit of a constant, whose name ends in the number of its layer or phase."""
        h = self.capacity * self.length / self.time
        return {
            "k": h * self.length,
            "c": self.capacity,
            "L": self.capacity * self.degree,
            "h": h,
            "R": 1 / h,
            "q": h * self.degree,
            "d": self.length,
            "tau": self.time,
        }.get(name.rstrip("012"), self.degree)

    def stated(self, name, value):
        """Return a constant's value as the file states it."""
        return float(value * self.of(name) + self.zero * (name in TEMPERATURES))


class Body:
    """A body has a geometry, a driven wall, and the true `values` of its constants.

    The wall holds a temperature, a flux or convection, which is steady or swings in cycles. `sign`
    is 1 if it warms the body and -1 if it cools it.
    """

    def __init__(self, random, kinds=("temperature", "temperature", "heat_flux", "convection")):
        self.curvature, self.side = int(random.choice([0, 0, 1, 2])), int(random.integers(2))
        self.low = random.uniform(0.3, 2) if self.curvature else 0.0
        self.sign, self.kind = int(random.choice([-1, 1])), str(random.choice(kinds))
        self.swing = random.uniform(0.2, 0.6) * (random.random() < 0.4)
        self.cycles, self.duration = log_uniform(random, 0.5, 20), 1.0
        self.values = {"q": 2.0 * self.sign} if self.kind == "heat_flux" else {"wall": self.sign}
        if self.kind == "convection":
            self.values["h"] = log_uniform(random, 2, 20)

    def x(self, depth):
        return self.low + (1 - depth if self.side else depth)

    def wall(self, values):
        """Return the driven wall's condition, as the references take it."""
        a, b = (0, 1) if self.kind == "heat_flux" else (1, 1 / values.get("h", np.inf))
        size, frequency = values.get("wall", values.get("q")), self.cycles / self.duration
        return lambda t: (a, b, size * (1 + self.swing * np.sin(2 * np.pi * frequency * t)))

    def section(self, units):
        """Return the driven wall's section of the file."""
        period = self.duration * units.time / self.cycles
        wave = f"(1 + {self.swing} * sin(2 * pi * t / {period}))"
        if self.kind == "heat_flux":
            return {"heat_flux": f"q * {wave}" if self.swing else "q"}
        u = f"zero + (wall - zero) * {wave}" if self.swing else "wall"
        if self.kind == "temperature":
            return {"temperature": u}
        return {"convection": {"coefficient": "h", "ambient": u}}

    def depth(self, units):
        """Return the formula of the depth, without units."""
        return f"abs(x / {units.length} - {self.x(0)})"


class SharpFront(Body):
    """One or two phases meet at a sharp front, which starts at the depth `d`, or from the wall.

    The file states them as phases or, for `enthalpy`, as a layer.
    """

    def __init__(self, random):
        super().__init__(random)
        self.has_two, self.is_layer = random.random() < 0.4, random.random() < 0.15
        stefan, travel = log_uniform(random, 0.02, 5), random.uniform(0.25, 0.5)
        self.values |= {"k0": 1.0, "c0": 1.0, "L": 1 / stefan}
        start = random.uniform(0.05, 0.25) if self.has_two or random.random() < 0.4 else 0.0
        if start:
            self.values["d"] = start
        if self.has_two:
            self.values |= {name: log_uniform(random, 0.3, 3) for name in ("k1", "c1")}
            self.values["far"] = -self.sign * random.uniform(0.05, 0.3) / self.values["k1"]
        # The quasi-steady front would travel so far.
        resistance = start + travel / 2 + 1 / self.values.get("h", np.inf)
        flux = 2 if self.kind == "heat_flux" else 1 / resistance
        self.duration, self.reach = (1 / stefan + 0.4) * travel / flux, start + travel
        self.first = self.sign * (2 * start if self.kind == "heat_flux" else 1.0)
        """The temperature from which the first phase falls linearly to the front at the start."""
        if self.kind == "convection":
            self.first *= start / (start + 1 / self.values["h"])
        self.name = ("one phase", "two phases")[self.has_two] + " in a layer" * self.is_layer

    def simulate(self, values, times, depths, fineness=1):
        """Return the temperatures at these times and depths, and the front's last x."""
        start = values.get("d", 1e-5)

        def near(x):
            return self.first * (1 - abs(x - self.x(0)) / start)

        def far(x):
            return values["far"] * (abs(x - self.x(0)) - start) / (1 - start)

        phases = {self.side: reference.Phase(values["k0"], values["c0"], self.wall(values), near)}
        if self.has_two:
            held = lambda t: (1, 0, values["far"])  # noqa: E731
            phases[1 - self.side] = reference.Phase(values["k1"], values["c1"], held, far)
        answer = reference.solve(
            phases,
            (self.low, self.low + 1),
            self.x(start),
            values["L"] * self.sign * (1 - 2 * self.side),
            times,
            curvature=self.curvature,
            probes=self.x(depths),
            cells=round(24 * fineness),
        )
        if answer.end_time < times[-1]:
            raise OverflowError("The front reaches a wall.")
        return answer.probes, answer.front[-1]

    def keys(self, units):
        """Return the file's keys for the material and the start, and the far wall's section."""
        states = ("liquid", "solid")[:: self.sign]
        properties = [
            {"conductivity": f"k{i}", "heat_capacity": f"c{i}"} for i in (0, int(self.has_two))
        ]
        depth, start = self.depth(units), f"(d / {units.length})"
        has_start = "d" in self.values
        near = f"{self.first * units.degree} * max(1 - {depth} / {start}, 0)" if has_start else "0"
        far = f"(far - zero) * max({depth} - {start}, 0) / (1 - {start})" if self.has_two else "0"
        far_wall = {"temperature": "far"} if self.has_two else None
        if self.is_layer:
            layer = dict(zip(states, properties, strict=True))
            initial = {"temperature": f"zero + {near} + {far}"}
            initial |= {} if self.has_two else {"liquid_fraction": int(self.sign < 0)}
            layers = [layer | {"latent_heat": "L", "melting": "zero"}]
            return {"layers": layers, "initial": initial}, far_wall or {"heat_flux": 0}
        phases = [
            {"state": state, **own} | ({"initial": f"zero + {profile}"} if has_start else {})
            for state, own, profile in zip(states, properties, (near, far), strict=True)
        ]
        phases[1] = phases[1] if self.has_two else {"state": states[1], "passive": True}
        position = f"{self.x(0) * units.length}" + f" {'+-'[self.side]} d" * has_start
        front = {"temperature": "zero", "latent_heat": "L", "initial": position}
        return {"phases": phases[:: 1 - 2 * self.side], "front": front}, far_wall


class Layers(Body):
    """One to three layers start at the temperature `far`. One may melt, over a range or a curve.

    They are counted from low x, and each but the last has a thickness `d`.
    """

    def __init__(self, random):
        super().__init__(random)
        self.count = int(random.integers(1, 4))
        self.melts = int(random.integers(self.count)) if random.random() < 0.75 else None
        self.width, self.is_curve = random.uniform(0.1, 0.4), random.random() < 0.5
        self.is_held, self.reach = random.random() < 0.5, 0.8
        self.values["far"] = -self.sign * random.uniform(0.25, 0.5)
        for i in range(self.count):
            self.values |= {f"{name}{i}": log_uniform(random, 0.5, 2) for name in "kc"}
            if i < self.count - 1:
                self.values[f"d{i}"] = random.uniform(0.6, 1.2) / self.count
            if i and random.random() < 0.3:
                self.values[f"R{i}"] = log_uniform(random, 0.03, 0.5)
        self.ratios = [log_uniform(random, 0.5, 2) for _ in "kc"]
        if self.melts is not None:
            self.values["L"] = 1 / log_uniform(random, 0.1, 5)
        self.duration = random.uniform(0.1, 0.5) * (1 + self.values.get("L", 0) / 3)
        self.name = "layers" if self.melts is None else "layers that melt"

    def fraction(self, u):
        if self.is_curve:
            return (1 + np.tanh(u / self.width)) / 2
        return np.clip(u / self.width + 0.5, 0, 1)

    def simulate(self, values, times, depths, fineness=1):
        """Return the temperatures at these times and depths, and None for the front."""

        def layer(i):
            fraction = self.fraction if i == self.melts else np.zeros_like
            thickness = sum(values[f"d{j}"] for j in range(i + 1)) if i < self.count - 1 else 1
            return reference_layers.Layer(
                self.low + thickness,
                lambda u: values[f"k{i}"] * (1 + (self.ratios[0] - 1) * fraction(u)),
                lambda u: values[f"c{i}"] * (1 + (self.ratios[1] - 1) * fraction(u)),
                lambda u: values.get("L", 0) * fraction(u),
                values.get(f"R{i}", 0),
            )

        walls = self.wall(values), lambda t: (1, 0, values["far"]) if self.is_held else (0, 1, 0)
        # A long log is interpolated, from times that crowd at the start.
        knots = (
            times
            if len(times) < 2000
            else np.linspace(times[0] ** 0.5, times[-1] ** 0.5, 2000) ** 2
        )
        u = reference_layers.solve(
            [layer(i) for i in range(self.count)],
            self.low,
            walls[:: 1 - 2 * self.side],
            lambda x: values["far"],
            knots,
            self.x(depths),
            curvature=self.curvature,
            cells=round(200 * fineness),
        )
        return u if knots is times else CubicSpline(knots, u)(times), None

    def keys(self, units):
        """Return the file's keys for the material and the start, and the far wall's section."""
        layers, width = [], self.width * units.degree
        for i in range(self.count):
            layer = {"conductivity": f"k{i}", "heat_capacity": f"c{i}"}
            if i == self.melts:
                pairs = zip(layer.items(), self.ratios, strict=True)
                liquid = {key: f"{name} * {ratio}" for (key, name), ratio in pairs}
                curve = {"liquid_fraction": f"(1 + tanh((u - zero) / {width})) / 2"}
                ends = [units.zero - width / 2, units.zero + width / 2]
                melting = curve if self.is_curve else ends
                layer = {"solid": layer, "liquid": liquid, "latent_heat": "L", "melting": melting}
            for key, name in ("thickness", f"d{i}"), ("contact_resistance", f"R{i}"):
                layer |= {key: name} if name in self.values else {}
            layers.append(layer)
        far_wall = {"temperature": "far"} if self.is_held else {"heat_flux": 0}
        return {"layers": layers, "initial": {"temperature": "far"}}, far_wall


class Logger:
    """A logger has one to five probes, with noise, and perhaps a drift or stated sensor errors."""

    def __init__(self, random, body, most_readings):
        probes = int(random.integers(1, 6))
        # Some lie beyond where the front will reach.
        self.depths = np.sort(random.uniform(0.03, min(1.2 * body.reach, 0.95), probes))
        count = max(round(log_uniform(random, 10, most_readings) / probes), 4)
        self.times = body.duration * np.arange(1, count + 1) / count
        self.noise, self.is_stated = log_uniform(random, 2e-3, 3e-2), random.random() < 0.5
        self.drifts = count >= 60 and random.random() < 0.3
        self.drift = min(self.noise * log_uniform(random, 0.3, 3), 0.015) * self.drifts
        self.memory = body.duration * log_uniform(random, 0.03, 0.3)
        self.offset_sd, self.position_sd = (
            log_uniform(random, 2e-3, 1e-2) * (random.random() < 0.2) for _ in range(2)
        )
        self.lag = body.duration * random.uniform(0.01, 0.04) * (random.random() < 0.1)

    def read(self, body, values, depths, times, fineness=1):
        """Return what probes at these depths read but for their noise, and the front's last x."""
        if not self.lag:
            return body.simulate(values, times, depths, fineness)
        fine = np.linspace(0, body.duration, 4001)
        u, front = body.simulate(values, fine + 1e-12, depths, fineness)
        kept = np.exp(-fine[1] / values["tau"])
        u = u[0] + lfilter([(1 - kept) / 2] * 2, [1, -kept], u - u[0], axis=0)
        return CubicSpline(fine, u)(times), front

    def errors(self, random):
        """Return the error of each reading. The drift is an Ornstein-Uhlenbeck process."""
        shape = len(self.times), len(self.depths)
        errors = self.noise * random.standard_normal(shape)
        kept, kicks = np.exp(-self.times[0] / self.memory), random.standard_normal(shape)
        kicks[1:] *= np.sqrt(1 - kept**2)
        errors += self.drift * lfilter([1], [1, -kept], kicks, axis=0)
        return errors + self.offset_sd * random.standard_normal(shape[1])


@dataclass
class Drawn:
    """This is a drawn problem. It `is_determined` if its readings fix every guessed constant."""

    case: Case
    kind: str
    readings: int
    drifts: bool
    is_determined: bool
    quantities: dict
    """The true value of each quantity."""


def draw(seed, most_readings=100_000):
    """Return the problem of this seed. One whose front would reach a wall is drawn anew."""
    random = np.random.default_rng(seed)
    while True:
        try:
            return _draw(random, most_readings)
        except OverflowError:
            continue


def _draw(random, most_readings):
    body = SharpFront(random) if random.random() < 0.65 else Layers(random)
    logger, units = Logger(random, body, most_readings), Units.drawn(random)
    values = body.values | ({"tau": logger.lag} if logger.lag else {})
    names = random.permutation(list(values))[: random.integers(1, 4)].tolist()
    # A prior is 3% to 10% wide. The first unknown always has a guess.
    priors = {
        name: abs(values[name]) * random.uniform(0.03, 0.1)
        for name in names[1:]
        if random.random() < 0.6
    }
    unknown = {}
    for name in names:
        mean = units.stated(name, values[name] + priors.get(name, 0) * random.standard_normal())
        factor = 1.2 if name[0] == "d" else 4  # A thickness that is far off leaves no room.
        guess = units.stated(name, values[name] * log_uniform(random, 1 / factor, factor))
        prior = {"value": mean, "sd": float(priors.get(name, 0) * units.of(name))}
        unknown[name] = prior if name in priors else guess
    depths = logger.depths + logger.position_sd * random.standard_normal(len(logger.depths))
    u, front = logger.read(body, values, np.abs(depths), logger.times)
    u = units.zero + units.degree * (u + logger.errors(random))

    material, far_wall = body.keys(units)
    walls = ("x_min", "x_max")[:: 1 - 2 * body.side]
    boundaries = dict(zip(walls, (body.section(units), far_wall), strict=True))
    is_determined = _is_determined(body, logger, values, names, priors)
    kind = body.name
    is_slow = body.cycles * body.swing < 2
    if names[0] in ("wall", "q") and "h" not in names and random.random() < 0.5 and is_slow:
        # The whole condition is left out, in place of its constant.
        boundaries[walls[0]], kind = None, "an unknown wall"
        for name in {"wall", "q", "h"} & values.keys():
            del values[name]
        del unknown[names[0]]
        is_determined &= len(unknown) == len(priors)
    places = (body.x(logger.depths) * units.length).tolist()
    probes = dict(zip("ABCDE", places, strict=False))
    measurements = {
        "file": "log.csv",
        "probes": probes,
        "noise": logger.noise * units.degree if logger.is_stated and not logger.drifts else None,
        "offset_sd": logger.offset_sd * units.degree or None,
        "position_sd": logger.position_sd * units.length or None,
        "lag": "tau" if logger.lag else None,
    }
    end = float(body.duration * units.time)
    quantities = _quantities(random, body, body.values, units)
    known = {name: units.stated(name, v) for name, v in values.items() if name not in unknown}
    content = {
        "geometry": ("slab", "cylinder", "sphere")[body.curvature],
        "domain": {"x": [body.low * units.length, (body.low + 1) * units.length], "t": [0, end]},
        "constants": known,
        "unknown": unknown,
        **material,
        "boundaries": {wall: each for wall, each in boundaries.items() if each},
        "measurements": {key: each for key, each in measurements.items() if each},
        "quantities": {name: stated for name, (stated, _) in quantities.items()},
    }
    text = yaml.safe_dump(content, default_flow_style=None, sort_keys=False, width=1000)
    t = np.minimum(logger.times * units.time, end)
    case = Case(
        text.replace("zero", str(units.zero)),
        {"t": np.array([] if front is None else [end])},
        np.array([] if front is None else [front * units.length]),
        unknown={name: units.stated(name, values[name]) for name in unknown},
        files={"log.csv": csv(t=t, **dict(zip(probes, u.T, strict=True)))},
    )
    truths = {name: truth for name, (_, truth) in quantities.items()}
    return Drawn(case, kind, u.size, logger.drifts, bool(is_determined), truths)


def _quantities(random, body, values, units):
    """Return the section and the true value of some quantities, at a place that has no probe."""
    depth, t = random.uniform(0.1, 0.6) * body.reach, body.duration * np.linspace(1e-6, 1, 2001)
    u, front = body.simulate(values, t, np.array([depth]))
    u, there = units.zero + units.degree * u[:, 0], {"x": float(body.x(depth) * units.length)}
    series, t = {"of": "temperature", **there}, t * units.time
    found = {"mean": (series | {"take": "mean"}, np.trapezoid(u, t) / np.ptp(t))}
    found["extreme"] = (
        series | {"take": "max" if body.sign > 0 else "min"},
        body.sign * max(body.sign * u),
    )
    target = u[0] + random.uniform(0.3, 0.7) * (found["extreme"][1] - u[0])
    if abs(target - u[0]) > 0.05 * units.degree:
        after = np.argmax(body.sign * (u - target) > 0)
        own = slice(after - 1, after + 1)
        time = np.interp(0, body.sign * (u[own] - target), t[own])
        found["arrival"] = series | {"reaches": float(target)}, time
    if front is not None:
        low, at, high = np.array([body.low, front, body.low + 1]) ** (body.curvature + 1)
        below, is_liquid_below = (at - low) / (high - low), (body.sign > 0) != body.side
        stated = {"of": "liquid_share", "at": float(t[-1])}
        found["share"] = stated, below if is_liquid_below else 1 - below
    return found


def _is_determined(body, logger, values, names, priors):
    """Tell by the reference's Fisher information if each guessed constant is fixed within 40%."""
    times = logger.times[:: -(-len(logger.times) // 100)]

    def read(changed=values, depths=logger.depths):
        return logger.read(body, changed, depths, times, fineness=0.4)[0]

    def slope(name):
        """Return the readings' derivative by a constant's logarithm, or by the probes' depths."""
        low, high = (
            read(values | {name: values[name] * np.exp(step)})
            if name
            else read(depths=logger.depths + step)
            for step in (-0.01, 0.01)
        )
        return (high - low) / 0.02

    # A long log may be thinned to 4000 readings.
    repeats = min(len(logger.times), 4000 / len(logger.depths)) / len(times)
    errors = logger.noise**2 / repeats * np.eye(len(times)) + logger.offset_sd**2
    errors += logger.drift**2 * np.exp(-np.abs(times - times[:, None]) / logger.memory)
    shifts = (
        logger.position_sd * slope(None)
        if logger.position_sd
        else np.zeros((1, len(logger.depths)))
    )
    # A guess is trusted to a factor of exp(10).
    precision = np.diag([(values[n] / priors[n]) ** 2 if n in priors else 0.01 for n in names])
    for jacobian, shift in zip(np.array([slope(name) for name in names]).T, shifts.T, strict=True):
        precision += jacobian.T @ np.linalg.solve(errors + np.outer(shift, shift), jacobian)
    deviations = np.sqrt(np.linalg.inv(precision).diagonal())
    return all(
        Z95 * sd < 0.4 for name, sd in zip(names, deviations, strict=True) if name not in priors
    )


def errors_in_half_widths(case, solution):
    """Return how far each estimate, and the last front, lies from the truth, over its interval."""
    found = {name: tuple(vars(solution.unknown[name]).values()) for name in case.unknown}
    truths = dict(case.unknown)
    # A lag alone does not bear on the front, which then has a band of no width.
    if len(case.front) and (band := solution.front_band(**case.at))[0] < band[1]:
        found["front"] = solution.front(**case.at)[0], band[0][0], band[1][0]
        truths["front"] = case.front[0]
    return {name: _error(truths[name], *interval) for name, interval in found.items()}


def quantity_errors(drawn, solution):
    """Return the same for each quantity. One on which no unknown bears has no interval to test."""
    found = {name: solution.quantities[name] for name in drawn.quantities}
    return {
        name: _error(drawn.quantities[name], each.value, each.low, each.high)
        for name, each in found.items()
        if each.low is None or each.low < each.high
    }


def _error(truth, value, low, high):
    """Return an error over the interval's half-width on that side. A missing value is far off."""
    reach = None if low is None else (high if truth > value else low) - value
    return float((truth - value) / reach) if reach else np.inf
