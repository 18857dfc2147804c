"""Each method's band is set against differences of whole solves, for each kind of uncertain input.

The front's variance is the sum, over all independent inputs, of the squared change that one
standard deviation of each makes. An input is a prior's mean, a reading, an offset or a position.
"""

import re
from dataclasses import dataclass, field

import numpy as np
import pytest
from cases import Case, csv

import stefan_eqx
from stefan_eqx.inference.assessment import conclusions
from stefan_eqx.solvers.methods import METHODS

pytestmark = pytest.mark.slow

T = np.linspace(0.2, 1, 17)
WAVE = """
domain: {{x: [0, 2], t: [0, 1]}}
phases: [{{state: liquid, conductivity: k, heat_capacity: 1, initial: "exp(s0 - x) - 1"}}]
front: {{temperature: 0, latent_heat: L, initial: s0}}
boundaries: {{{wall}}}
"""
SOIL = """
domain: {{x: [0, 1], t: [0, 1]}}
layers:
  - {{thickness: d, conductivity: 0.4, heat_capacity: 1}}
  - solid: {{conductivity: k, heat_capacity: 1}}
    liquid: {{conductivity: 0.7, heat_capacity: 1.4}}
    latent_heat: 8 * L
    melting: {melting}
initial: {{temperature: "min(4 * (x - s0 / 2), 0.5 * (x - s0 / 2))"}}
boundaries: {{x_min: {{temperature: -a * (1 + 0.5 * sin(20 * t))}}, x_max: {{temperature: 0.4}}}}
"""
VALUES = {"k": 1, "L": 1, "s0": 0.5, "a": 1, "d": 0.1, "tau": 0.1}
KNOWN_WALL = WAVE.format(wall="x_min: {temperature: a * (exp(t + 0.5) - 1)}")


@dataclass
class Kind:
    """This is a problem with `priors` or guesses, and perhaps a log with these `sensor` keys."""

    text: str = KNOWN_WALL
    priors: dict = field(default_factory=dict)
    guesses: dict = field(default_factory=dict)
    sensor: dict = field(default_factory=dict)
    times: tuple = (0.6, 0.9)
    x: float | None = 0.3
    """The probe's position, or None for readings of the front."""
    reference: str = "gauss-newton"

    def inputs(self):
        """Return the names of the independent inputs. A reading is named by its row."""
        rows = range(len(self.times)) if self.sensor.get("noise", 0) > 1e-3 else ()
        return [*self.priors, *(key for key in self.sensor if key.endswith("_sd")), *rows]

    def problem(self, folder, moved=None, by=0):
        """Return the problem with one input `moved` by so many standard deviations."""

        def shift(name, deviation):
            return by * deviation * (name == moved)

        means = {name: VALUES[name] + shift(name, sd) for name, sd in self.priors.items()}
        # Without readings, a prior's mean is simply stated, and the problem is a direct one.
        is_direct = moved is not None and not self.sensor
        priors = {name: {"value": means[name], "sd": sd} for name, sd in self.priors.items()}
        unknown = {} if is_direct else priors | self.guesses
        stated = {
            n: v
            for n, v in (VALUES | means).items()
            if n not in unknown and re.search(rf"\b{n}\b", f"{self.text} {self.sensor}")
        }
        text = self.text + f"constants: {stated}\nunknown: {unknown}\n"
        if not self.sensor:
            return Case(text, {}, T).problem(folder)
        t, x = np.array(self.times), self.x or 0
        lag = VALUES["tau"] * ("lag" in self.sensor)
        lagged = np.exp(0.5 - x) * (np.exp(t) + lag * np.exp(-t / (lag or 1))) / (1 + lag) - 1
        values = t + 0.5 if self.x is None else lagged
        values += shift("offset_sd", self.sensor.get("offset_sd", 0))
        values += [shift(row, self.sensor["noise"]) for row in range(len(t))]
        x += shift("position_sd", self.sensor.get("position_sd", 0))
        column = {"front": "A"} if self.x is None else {"probes": {"A": x}}
        text += f"measurements: { ({'file': 'log.csv'} | column | self.sensor) }"
        return Case(text, {}, T, files={"log.csv": csv(t=t, A=values)}).problem(folder)


GUESS, EXACT = {"a": 1.3}, {"noise": 1e-3}
KINDS = {
    "properties": Kind(priors={"k": 0.05, "L": 0.05}),
    "first front": Kind(priors={"s0": 0.03}),
    "boundary value": Kind(priors={"a": 0.1}),
    "noise": Kind(guesses={"L": 1.3}, sensor={"noise": 0.005}),
    "offset": Kind(guesses=GUESS, sensor=EXACT | {"offset_sd": 0.05}, times=(0.9,)),
    "position": Kind(guesses=GUESS, sensor=EXACT | {"position_sd": 0.03}, times=(0.9,)),
    "lag": Kind(guesses=GUESS, priors={"tau": 0.02}, sensor=EXACT | {"lag": "tau"}, times=(0.9,)),
    "front readings": Kind(guesses=GUESS, sensor={"noise": 0.02}, x=None),
    "first ice in a layer": Kind(SOIL.format(melting=0), {"s0": 0.04}, reference="enthalpy"),
    "freezing soil": Kind(
        SOIL.format(melting='{liquid_fraction: "(max(-u, 0.02) / 0.02)^(-0.5)"}'),
        {"k": 0.08, "L": 0.1, "d": 0.01},
        reference="enthalpy",
    ),
}
WITH_BANDS = [name for name in METHODS if not name.startswith("adam")]


@pytest.mark.parametrize("name", KINDS)
def test_the_band_is_that_of_whole_solves(name, tmp_path):
    kind = KINDS[name]

    def change(moved):
        low, high = (
            stefan_eqx.solve(kind.problem(tmp_path, moved, by), kind.reference).front(t=T)
            for by in (-1, 1)
        )
        return (high - low) / 2

    expected = 1.96 * np.linalg.norm([change(moved) for moved in kind.inputs()], axis=0)
    problem = kind.problem(tmp_path)
    for method in (each for each in WITH_BANDS if not METHODS[each].refusal(problem)):
        solution = stefan_eqx.solve(problem, method)
        assert solution.verdict.verified, (method, solution.verdict.reasons)
        low, high = solution.front_band(t=T)
        assert (high - low) / 2 == pytest.approx(expected, rel=0.2), method


@pytest.mark.parametrize("method", ["gauss-newton", "enthalpy"])
def test_an_unknown_walls_band_is_that_of_whole_solves(method, tmp_path, monkeypatch):
    """The walls of the posterior's three leading directions are stated as tables, and solved."""
    fits, posterior_of = [], conclusions._posterior
    monkeypatch.setattr(
        conclusions, "_posterior", lambda *fit: fits.append(fit) or posterior_of(*fit)
    )
    kind = Kind(WAVE.format(wall=""), sensor={"noise": 0.05}, times=tuple(np.linspace(0.05, 1, 20)))
    low, high = stefan_eqx.solve(kind.problem(tmp_path), method).front_band(t=T)
    optimum, factor = fits[-1]
    t, factor = np.linspace(0, 1, 21), factor[: len(optimum.parameters.vector)]
    wall = optimum.parameters.wall("x_min", t)
    directions = np.linalg.svd(optimum.iterate.misfit.front.jacobian @ factor)[2][:3]

    def front_under(u):
        (tmp_path / "wall.csv").write_text(csv(t=t, u=u))
        stated = Kind(WAVE.format(wall="x_min: {temperature: {file: wall.csv}}"))
        return stefan_eqx.solve(stated.problem(tmp_path)).front(t=T)

    steps = directions @ (wall.jacobian @ factor).T
    changes = [(front_under(wall.value + u) - front_under(wall.value - u)) / 2 for u in steps]
    assert (high - low) / 2 == pytest.approx(1.96 * np.linalg.norm(changes, axis=0), rel=0.2)
