"""How finely a window must be resolved, and whether it was: a series' last terms tell its error."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from stefan_eqx.physics.material import diffusivity
from stefan_eqx.solvers.spectral.chebyshev import lobatto, polynomials, resize
from stefan_eqx.solvers.spectral.collocation import Collocation
from stefan_eqx.solvers.spectral.formula_terms import terms_for_formulas
from stefan_eqx.solvers.spectral.window import FRONT, Stretch, Window

FEWEST_IN_XI, MOST_IN_XI, FEWEST_IN_Y, MOST_IN_Y = 6, 160, 3, 40
MOST_UNKNOWNS = 3000
# Plain Chebyshev series resolve a layer that takes up this share of a phase; thinner ones need the map.
THICK_LAYER = 0.05


@dataclass(frozen=True)
class Terms:
    """The number of terms across each phase, along y, and in time."""

    in_xi: Mapping[int, int]
    in_y: int
    in_t: int

    @staticmethod
    def of(window: Window) -> "Terms":
        in_xi = {side: len(series) for side, series in window.series.items() if side != FRONT}
        return Terms(in_xi, *window.series[FRONT].shape[1:])

    @property
    def shapes(self) -> dict[int, tuple[int, int, int]]:
        return {
            key: (count, self.in_y, self.in_t) for key, count in {**self.in_xi, FRONT: 1}.items()
        }

    @property
    def total(self) -> int:
        return (sum(self.in_xi.values()) + 1) * self.in_y * self.in_t

    @property
    def easing(self) -> float:
        """A window's cost grows with the cube of its size, so a large one is held to less at first."""
        return float(np.clip((self.total / 700) ** 4, 1, 200)) if self.in_y > 1 else 1.0

    def combined(self, other: "Terms", pick: Callable[[int, int], int]) -> "Terms":
        in_xi = {side: pick(count, other.in_xi[side]) for side, count in self.in_xi.items()}
        return Terms(in_xi, pick(self.in_y, other.in_y), pick(self.in_t, other.in_t))

    def for_stretch(self, stretch: Mapping[int, Stretch]) -> "Terms":
        """Under a strong map even a straight line takes many terms."""
        return replace(
            self,
            in_xi={
                side: max(n, round((4 if self.in_y == 1 else 2.5) * stretch[side].strength))
                for side, n in self.in_xi.items()
            },
        )

    def fit(self, window: Window) -> Window:
        return replace(
            window,
            series={key: resize(window.series[key], shape) for key, shape in self.shapes.items()},
        )


def stretches(
    collocation: Collocation, constants: Mapping[str, float], front: float, duration: float
) -> dict[int, Stretch]:
    """A map for each phase that resolves the layers through which heat diffuses within `duration`.

    A front without latent heat gets none: it sits where a gradient says, and a map would magnify that one's error.
    """
    problem, found = collocation.problem, {}
    for side in collocation.sides:
        layer = 2 * np.sqrt(diffusivity(problem, side, constants) * duration)
        thinness = float(abs(front - problem.domain["x"][side]) / layer)
        thinness *= thinness > 1 / THICK_LAYER
        found[side] = Stretch(
            thinness * (side in collocation.boundary_layers),
            thinness * (problem.front.gradient is None),
        )
    return found


def time_error(collocation: Collocation, window: Window) -> float:
    """A temperature's error counts by the heat that it stands for, so that a layer may be too thin to matter."""
    scales, front = collocation.scales, window.series[FRONT]
    in_y = lobatto(front.shape[1])
    weights = np.gradient(in_y) if len(in_y) > 1 else np.ones(1)

    def tail(series: np.ndarray) -> np.ndarray:
        """The size of the last terms in time at each node across, as a mean along y."""
        in_xi, beside = (polynomials(lobatto(count), count)[0] for count in series.shape[:2])
        return (
            np.abs(beside @ np.tensordot(in_xi, series[..., -2:], 1))
            @ [0.1, 1]
            @ weights
            / weights.sum()
        )

    errors = [tail(front)[0] / scales.travel]
    for side in collocation.sides:
        sizes, width = tail(window.series[side]), abs(front[0, 0, 0] - window.domain["x"][side])
        volume = np.trapezoid(sizes, window.stretch[side].backward(lobatto(len(sizes))) * width)
        errors.append(
            min(sizes.max(), volume / min(scales.depth, scales.travel)) / scales.temperature
        )
    return float(max(errors))


def spectra(
    collocation: Collocation, window: Window, at_end: bool
) -> tuple[dict[int, np.ndarray], np.ndarray, np.ndarray]:
    """The relative size of the terms across each phase, along y and in time; or at the window's end alone."""
    scaled = window.with_vector(window.vector / collocation.units(window)).series
    sizes = {
        key: np.abs(series.sum(axis=2, keepdims=True) if at_end else series)
        for key, series in scaled.items()
    }
    in_y, in_t = (
        np.max([s.max(axis=others) for s in sizes.values()], axis=0) for others in ((0, 2), (0, 1))
    )
    return {side: sizes[side].max(axis=(1, 2)) for side in collocation.sides}, in_y, in_t


def needed(spectrum: np.ndarray, tolerance: float, fewest: int, most: int, asked: int = 0) -> int:
    """More terms if the last two exceed `tolerance` or formulas have `asked` for more, fewer if some are far below."""
    count = len(spectrum)
    if _tail(spectrum) > tolerance or asked > count:
        return max(count, min(count + max(2, count // 3), most))
    significant = np.flatnonzero(spectrum > tolerance / 5)
    return int(np.clip(significant.max(initial=0) + 3, max(min(fewest, count), asked), count))


def space_error(collocation: Collocation, window: Window) -> float:
    in_xi, in_y, _ = spectra(collocation, window, at_end=True)
    return max(_tail(spectrum) for spectrum in (*in_xi.values(), in_y))


def space_needed(collocation: Collocation, window: Window, tolerance: float) -> Terms:
    in_xi, in_y, _ = spectra(collocation, window, at_end=True)
    now = Terms.of(window)
    asked = {
        side: terms_for_formulas(collocation, window, side, min(100 * tolerance, 1e-2))
        for side in in_xi
    }
    if collocation.problem.front.gradient is not None:
        tolerance /= 100  # Such a front is only as good as the gradient, which loses two digits on the temperature.
    wanted = Terms(
        {
            side: needed(in_xi[side], tolerance, FEWEST_IN_XI, MOST_IN_XI, asked[side][0])
            for side in in_xi
        },
        needed(in_y, tolerance, FEWEST_IN_Y, MOST_IN_Y, max(terms for _, terms in asked.values())),
        now.in_t,
    )
    return wanted if wanted.total <= MOST_UNKNOWNS else wanted.combined(now, min)


def _tail(spectrum: np.ndarray) -> float:
    """A symmetric field has every other term zero, so the last but one counts too."""
    return float(max(spectrum[-1], 0.2 * spectrum[-2])) if len(spectrum) > 1 else 0.0
