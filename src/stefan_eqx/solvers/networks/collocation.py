"""The points at which each condition is imposed, fixed relative to the front so that they stay in the material."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from stefan_eqx.physics.conditions import Condition, conditions, face
from stefan_eqx.physics.material import conductivity
from stefan_eqx.solvers.networks.charts import Atlas

Column = Float[np.ndarray, " rows"]

PLANAR_POINTS = 3  # times the points of one dimension
LAYER_DEPTHS = 6  # Beyond this many diffusion lengths ahead of a new front, nothing has changed.


@dataclass(frozen=True, kw_only=True)
class Rows:
    """A row is one condition at one point, which lies at x = anchor + share * (front - anchor).

    `weight` makes the residuals relative, and their sum of squares a mean square for each condition.
    """

    blocks: dict[Condition, slice]
    t: Column
    y: Column
    anchor: Column
    share: Column
    weight: Column

    @staticmethod
    def draw(layout: Atlas, inside: int, random: np.random.Generator) -> "Rows":
        """`inside` is the number of points in a phase, in one dimension."""
        is_given = layout.problem.front.position is not None
        imposed = [c for c in conditions(layout.problem) if not (is_given and c.unit == "length")]
        parts = [
            _readings(layout) if c.place == "readings" else _spread(layout, c, inside, random)
            for c in imposed
        ]
        ends = np.cumsum([0, *(len(part["t"]) for part in parts)]).tolist()
        blocks = {condition: slice(*ends[i : i + 2]) for i, condition in enumerate(imposed)}
        columns = {
            n: np.concatenate([np.broadcast_to(p[n], p["t"].shape) for p in parts])
            for n in parts[0]
        }
        return Rows(blocks=blocks, **columns)

    def at(self, place: str) -> np.ndarray:
        """The mask of the rows at `place`."""
        return np.concatenate(
            [np.full(b.stop - b.start, c.place == place) for c, b in self.blocks.items()]
        )


def _readings(layout: Atlas) -> dict[str, Any]:
    readings = layout.problem.readings
    assert readings is not None
    weight = np.sqrt(readings.count / readings.count.sum()) / layout.scales.temperature
    y = 0.0 if readings.y is None else readings.y
    return {"t": readings.t, "y": y, "anchor": readings.x, "share": 0.0, "weight": weight}


def _spread(
    layout: Atlas, condition: Condition, inside: int, random: np.random.Generator
) -> dict[str, Any]:
    problem, place = layout.problem, condition.place
    fixed: dict[str, float] = {**face(place), **({"x": 1} if place.startswith("front") else {})}
    free = [axis for axis in sorted(problem.domain) if axis not in fixed]
    total = inside * (PLANAR_POINTS if "y" in problem.domain else 1)
    count = (
        total
        if place == "inside"
        else round(min(2, len(free) + 1) * total ** (len(free) / len(problem.domain)))
    )
    shares = {axis: np.full(count, float(end)) for axis, end in fixed.items()}
    shares |= dict(zip(free, _lattice(count, len(free), random), strict=True))
    side = min(problem.phases) if condition.side is None else condition.side
    share = np.zeros(count) if place in ("x_min", "x_max") else shares["x"]
    weight = np.full(count, 1 / (_size(layout, condition, side) * count**0.5))
    if layout.empty_side is not None:
        root = shares["t"]
        shares["t"] = root**2
        weight *= root ** {"heating": 2, "flux": 1, "gradient": 1}.get(condition.unit, 0)
        if place == "inside" and side != layout.empty_side:
            layer = np.minimum(1, LAYER_DEPTHS * layout.depth[side] * root / layout.extent[side])
            share = np.where(np.arange(count) % 3 > 0, 1 - (1 - share) * layer, share)
    at = {
        axis: np.interp(shares[axis], (0, 1), problem.domain[axis])
        for axis in "ty"
        if axis in problem.domain
    }
    return {"y": 0.0, **at, "anchor": problem.domain["x"][side], "share": share, "weight": weight}


def _lattice(
    count: int, dimensions: int, random: np.random.Generator
) -> Float[np.ndarray, "dimensions count"]:
    """A randomly shifted Kronecker lattice in the unit cube, gathered towards the faces as Chebyshev points are."""
    irrational = {2: [(5**0.5 - 1) / 2], 3: [0.7548776662466927, 0.5698402909980532]}.get(
        dimensions, []
    )
    steps = np.array([1 / count, *irrational])[:dimensions, None]
    return (
        np.sin(np.pi / 2 * ((steps * np.arange(count) + random.random((dimensions, 1))) % 1)) ** 2
    )


def _size(layout: Atlas, condition: Condition, side: int) -> float:
    """The size of the terms in a condition's residual."""
    problem, scales = layout.problem, layout.scales
    sides = list(problem.phases) if condition.side is None else [side]
    length = {own: min(layout.extent[own], 2 * layout.depth[own]) for own in sides}
    rate = (1 + (layout.depth[side] / length[side]) ** 2) / np.ptp(problem.domain["t"])
    return {
        "temperature": scales.temperature,
        "length": scales.travel,
        "heating": scales.temperature * rate,
        "gradient": scales.temperature / length[side],
        "flux": scales.temperature
        * max(abs(conductivity(problem, own, {})) / length[own] for own in sides),
    }[condition.unit]
