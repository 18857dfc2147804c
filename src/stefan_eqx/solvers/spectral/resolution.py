"""This module estimates a window's error from its last terms, and says how many terms it needs."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.chebyshev import chebpts1
from scipy.fft import dctn

from stefan_eqx.errors import Key
from stefan_eqx.physics import RADIAL_POWER, diffusivity, fixed_axes, value_at
from stefan_eqx.problem import stated_values
from stefan_eqx.solvers.spectral.collocation import Collocation
from stefan_eqx.solvers.spectral.window import FRONT, Stretch, Window, lobatto, lobatto_values


@dataclass(frozen=True)
class ResolutionThresholds:
    """These tuning numbers size the series of a window in time stepping."""

    fewest_in_xi: int = 6
    """A series is never cut to fewer terms across a phase."""
    most_in_xi: int = 160
    """It never grows to more terms across a phase."""
    most_in_y: int = 40
    """It never grows to more terms along y."""
    most_unknowns: int = 3000
    """No series grows if the window would then have more coefficients in all."""
    large: int = 700
    """In two dimensions the tolerance is eased for a window with more coefficients, since its cost
    grows with the cube of their number."""
    most_easing: float = 200
    """The tolerance is eased by at most this factor."""
    thick_layer: float = 0.05
    """Plain Chebyshev series resolve a layer that takes up this share of a phase. Thinner ones need
    the logarithmic map."""
    samples_in_xi: int = 256
    """A formula is sampled at this many points across a phase, to find the terms that it needs."""
    samples_in_y: int = 64
    """It is sampled at this many points along y."""


SERIES = ResolutionThresholds()


@dataclass(frozen=True)
class TermCounts:
    """These are a window's numbers of terms across each phase, along y, and in time."""

    in_xi: Mapping[int, int]
    in_y: int
    in_t: int

    @staticmethod
    def of(window: Window) -> "TermCounts":
        """Return the numbers of terms that `window` has."""
        in_xi = {side: len(series) for side, series in window.series.items() if side != FRONT}
        return TermCounts(in_xi, *window.series[FRONT].shape[1:])

    @property
    def shapes(self) -> dict[int, tuple[int, int, int]]:
        """The shape of each series, with the front's last."""
        return {key: (n, self.in_y, self.in_t) for key, n in {**self.in_xi, FRONT: 1}.items()}

    @property
    def total(self) -> int:
        """The number of coefficients in all series."""
        return (sum(self.in_xi.values()) + 1) * self.in_y * self.in_t

    @property
    def easing(self) -> float:
        """The factor by which the tolerance is eased for a large window in two dimensions."""
        easing = np.clip((self.total / SERIES.large) ** 4, 1, SERIES.most_easing)
        return float(easing) if self.in_y > 1 else 1.0

    def combined(self, other: "TermCounts", pick: Callable[[int, int], int]) -> "TermCounts":
        """Return what `pick`, such as `max`, makes of each count and its like in `other`."""
        in_xi = {side: pick(count, other.in_xi[side]) for side, count in self.in_xi.items()}
        return TermCounts(in_xi, pick(self.in_y, other.in_y), pick(self.in_t, other.in_t))

    def for_stretch(self, stretch: Mapping[int, Stretch]) -> "TermCounts":
        """Return counts raised for each phase's map, under which even a line takes many terms."""
        per_strength = 4 if self.in_y == 1 else 2.5
        in_xi = {
            side: max(count, round(per_strength * stretch[side].strength))
            for side, count in self.in_xi.items()
        }
        return replace(self, in_xi=in_xi)

    def resize(self, window: Window) -> Window:
        """Return `window` with its series cut or padded with zeros to these counts."""
        series = self.zeros()
        for key, terms in series.items():
            common = tuple(map(slice, np.minimum(terms.shape, window.series[key].shape)))
            terms[common] = window.series[key][common]
        return replace(window, series=series)

    def zeros(self) -> dict[int, np.ndarray]:
        """Return series of these sizes whose coefficients are all 0."""
        return {key: np.zeros(shape) for key, shape in self.shapes.items()}


def stretches(
    collocation: Collocation, constants: Mapping[str, float], front: float, duration: float
) -> dict[int, Stretch]:
    """Return a map for each phase that resolves layers 2 √(α `duration`) thick at its ends."""
    problem, found = collocation.problem, {}
    for side in collocation.sides:
        layer = 2 * np.sqrt(diffusivity(problem, side, constants) * duration)
        thinness = float(abs(front - problem.domain["x"][side]) / layer)
        thinness *= thinness > 1 / SERIES.thick_layer
        found[side] = Stretch(wall=thinness * (side in collocation.boundary_layers), front=thinness)
    return found


def time_error(collocation: Collocation, window: Window) -> float:
    """Return the window's relative error in time, as its last two terms in time estimate it.

    A temperature's error counts by the heat that it stands for, so that a layer may be too thin to
    matter.
    """
    scales, front = collocation.scales, window.series[FRONT]
    y = lobatto(front.shape[1])
    weights = np.gradient(y) if len(y) > 1 else np.ones(1)

    def tail(series: np.ndarray) -> np.ndarray:
        """Return the size of the last terms in time at each node in xi, as a mean along y."""
        across, along = (lobatto_values(count) for count in series.shape[:2])
        last_two = np.abs(along @ np.tensordot(across, series[..., -2:], 1))
        return last_two @ [0.1, 1] @ weights / weights.sum()

    errors = [tail(front)[0] / scales.travel]
    for side in collocation.sides:
        sizes, width = tail(window.series[side]), abs(front[0, 0, 0] - window.domain["x"][side])
        heat = np.trapezoid(sizes, window.stretch[side].backward(lobatto(len(sizes))) * width)
        errors.append(
            min(sizes.max(), heat / min(scales.depth, scales.travel)) / scales.temperature
        )
    return float(max(errors))


def space_error(collocation: Collocation, window: Window) -> float:
    """Return the relative error in space at the window's end, as its last terms estimate it."""
    in_xi, in_y, _ = spectra(collocation, window, at_end=True)
    return max(_tail(spectrum) for spectrum in (*in_xi.values(), in_y))


def spectra(
    collocation: Collocation, window: Window, at_end: bool
) -> tuple[dict[int, np.ndarray], np.ndarray, np.ndarray]:
    """Return the largest relative coefficient of each degree: across each phase, in y and in t.

    With `at_end`, they are those of the state at the window's end.
    """
    scaled = window.with_vector(window.vector / collocation.units(window)).series
    sizes = {
        key: np.abs(series.sum(axis=2, keepdims=True) if at_end else series)
        for key, series in scaled.items()
    }
    in_y, in_t = (
        np.max([size.max(axis=others) for size in sizes.values()], axis=0)
        for others in ((0, 2), (0, 1))
    )
    return {side: sizes[side].max(axis=(1, 2)) for side in collocation.sides}, in_y, in_t


def _tail(spectrum: np.ndarray) -> float:
    """Return the size of a spectrum's last terms, which estimates the error of its series.

    A symmetric field has every other term zero, so the last but one counts too.
    """
    return float(max(spectrum[-1], 0.2 * spectrum[-2])) if len(spectrum) > 1 else 0.0


def terms_needed(
    spectrum: np.ndarray, tolerance: float, most: int, fewest: int = 0, asked: int = 0
) -> int:
    """Return the number of terms that a series with this `spectrum` should have.

    It grows by a third, up to `most`, if its tail exceeds `tolerance` or the formulas have `asked`
    for more. Otherwise it keeps two terms beyond the last that matters, and at least `fewest`.
    """
    count = len(spectrum)
    if _tail(spectrum) > tolerance or asked > count:
        return max(count, min(count + max(2, count // 3), most))
    significant = np.flatnonzero(spectrum > tolerance / 5).max(initial=0) + 1
    return int(min(max(significant + 2, fewest, asked), count))


def space_needed(collocation: Collocation, window: Window, tolerance: float) -> TermCounts:
    """Return the numbers of terms in space with which the window would meet `tolerance`."""
    in_xi, in_y, _ = spectra(collocation, window, at_end=True)
    current = TermCounts.of(window)
    asked = {
        side: _terms_for_formulas(collocation, window, side, min(100 * tolerance, 1e-2))
        for side in in_xi
    }
    if collocation.problem.front.gradient is not None:
        # Such a front is placed by the shape of u beside it, however small u is, so the error
        # counts against what u varies by now.
        tolerance *= min(1, *(spectrum[1:].max() for spectrum in in_xi.values()))
    wanted = TermCounts(
        in_xi={
            side: terms_needed(in_xi[side], tolerance, SERIES.most_in_xi, SERIES.fewest_in_xi, xi)
            for side, (xi, _) in asked.items()
        },
        in_y=terms_needed(
            in_y, tolerance, SERIES.most_in_y, asked=max(y for _, y in asked.values())
        ),
        in_t=current.in_t,
    )
    return wanted if wanted.total <= SERIES.most_unknowns else wanted.combined(current, min)


def _terms_for_formulas(
    collocation: Collocation, window: Window, side: int, tolerance: float
) -> tuple[int, int]:
    """Return the terms in xi and in y that the problem's own formulas need in the phase on `side`.

    A heater between the nodes would leave no trace in a series' tail. A term counts by the heat
    that it holds, which falls with its degree.
    """
    in_xi = in_y = 1
    for values in _sampled_formulas(collocation, window, side):
        finite = np.nan_to_num(values, posinf=0, neginf=0)
        sizes = np.abs(dctn(finite, axes=(0, 1))).max(axis=2)
        i, j = np.indices(sizes.shape) + 1
        matters = sizes / np.maximum(i, j) > tolerance * sizes.max()
        in_xi, in_y = i[matters].max(initial=in_xi), j[matters].max(initial=in_y)
    return int(in_xi), int(in_y)


def _sampled_formulas(collocation: Collocation, window: Window, side: int) -> Iterator[np.ndarray]:
    """Yield each formula that varies in space and bears on the phase, on a grid over (xi, y, t).

    The grid leaves out the ends, where a formula may be singular.
    """
    problem, domain = collocation.problem, window.domain
    formulas = [
        (key, value)
        for key, value in stated_values(problem)
        if value.names & {"x", "y"} and _bears_on(collocation, window, side, key)
    ]
    if not formulas:
        return
    along = chebpts1(SERIES.samples_in_y if "y" in domain else 1)
    points = window.points(FRONT, np.zeros(1), along, chebpts1(3))
    y, t, s = (
        values.reshape(1, len(along), -1)
        for values in (points["y"], points["t"], window.value(FRONT, points))
    )
    xi = window.stretch[side].backward(chebpts1(SERIES.samples_in_xi))[:, None, None]
    inside = domain["x"][side] + xi * (s - domain["x"][side])
    for key, value in formulas:
        at = {"x": s if key[0] == "front" else inside, "y": y, "t": t}
        if key[-1] == "initial":
            at["t"] = np.full_like(t, window.start)
        if key[0] == "boundaries":
            at |= {
                axis: np.full_like(t, domain[axis][end])
                for axis, end in fixed_axes(str(key[1])).items()
            }
        yield value_at(problem, value, at) * at["x"] ** RADIAL_POWER[problem.geometry]


def _bears_on(collocation: Collocation, window: Window, side: int, key: Key) -> bool:
    """Return whether the problem's value under `key` shapes the phase on `side` in this window."""
    if key[-1] in ("final", "position") or (key[0] == "phases" and key[1] != side):
        return False
    is_of_empty_phase = key[0] == "phases" and side in collocation.empty
    return key[-1] != "initial" or (window.is_first and not is_of_empty_phase)
