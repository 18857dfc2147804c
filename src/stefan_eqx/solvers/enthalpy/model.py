"""This module holds the enthalpy method's solution, and finds its fronts. It needs no JAX.

The fields are interpolated in x and t. A front lies where the liquid fraction crosses 1/2.
Each field is stored over time at each node, with only the entries that accuracy needs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from stefan_eqx.physics import RADIAL_POWER, Jet, Points, share_behind
from stefan_eqx.problem import Problem, liquid_fraction_at
from stefan_eqx.problem.validation import require_sound_layer, require_sound_phase
from stefan_eqx.solvers.enthalpy.body import Body, mixed_properties
from stefan_eqx.solvers.enthalpy.mesh import SpatialGrid, locate
from stefan_eqx.solvers.enthalpy.thresholds import MATERIAL, NEGLIGIBLE, STEPPING


@dataclass(frozen=True, eq=False)
class Series:
    """A series holds a field that is piecewise linear in time, with other breakpoints at each node.

    An entry's key is node · len(times) + step, and the keys rise. Every node has an entry for its
    first and its last step.
    """

    keys: Int[np.ndarray, " entries"]
    values: Float[np.ndarray, " entries"]
    times: Float[np.ndarray, " steps"]

    def at(self, node: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Return the values at these nodes and times, which broadcast against each other."""
        steps = len(self.times)
        step = np.clip(np.searchsorted(self.times, t, side="right") - 1, 0, steps - 2)
        key = (node * steps + step).astype(self.keys.dtype)
        entry = np.searchsorted(self.keys, key, side="right") - 1
        before, after = (self.times[self.keys[entry + i] % steps] for i in (0, 1))
        change = self.values[entry + 1] - self.values[entry]
        return self.values[entry] + (t - before) / (after - before) * change

    def at_node(self, node: int, t: np.ndarray) -> np.ndarray:
        """Return one node's values. For many rising times this is quicker than `at`."""
        entries = slice(*self._starts[node : node + 2])
        steps = self.keys[entries] - node * len(self.times)
        return np.interp(t, self.times[steps], self.values[entries])

    def extremes(self) -> Float[np.ndarray, "2 nodes"]:
        """Return the least and the greatest value of each node."""
        return np.array(
            [bound.reduceat(self.values, self._starts[:-1]) for bound in (np.minimum, np.maximum)]
        )

    @cached_property
    def _starts(self) -> np.ndarray:
        """The index of each node's first entry, and then the number of entries."""
        firsts = np.arange(0, int(self.keys[-1]) + 2, len(self.times))
        return np.searchsorted(self.keys, firsts.astype(self.keys.dtype))


class SeriesRecorder:
    """This gathers a Series from blocks of steps, each starting with the last of the one before."""

    def __init__(self) -> None:
        self.blocks: list[tuple[int, np.ndarray, np.ndarray]] = []
        """Each block's first step, which of its entries are kept (by node), and their values."""
        self.step = 0

    def add(
        self, times: np.ndarray, block: Float[np.ndarray, "steps nodes"], tolerance: float
    ) -> None:
        """Keep those entries of a block that reproduce it to within `tolerance`."""
        kept = _needed_entries(times, block, tolerance).T
        kept[:, 0] = self.step == 0
        self.blocks.append((self.step, np.packbits(kept, axis=1), block.T[kept]))
        self.step += len(times) - 1

    def series(self, times: np.ndarray) -> Series:
        """Return the series of all blocks, whose steps are at these times, and drop the blocks."""
        counts = sum(np.bitwise_count(kept).sum(axis=1, dtype=int) for _, kept, _ in self.blocks)
        free = np.cumsum(counts) - counts
        keys = np.empty(np.sum(counts), np.uint32 if len(free) * len(times) < 2**32 else np.int64)
        values = np.empty(len(keys), self.blocks[0][2].dtype)
        while self.blocks:  # Each is let go as soon as it is placed.
            first, kept, kept_values = self.blocks.pop(0)
            node, step = np.nonzero(np.unpackbits(kept, axis=1))
            places = free[node] + np.arange(len(node)) - np.searchsorted(node, node)
            keys[places], values[places] = node * len(times) + first + step, kept_values
            free += np.bincount(node, minlength=len(free))
        return Series(keys, values, times)


def _needed_entries(
    times: np.ndarray, block: np.ndarray, tolerance: float
) -> Bool[np.ndarray, "steps nodes"]:
    """Return which entries linear interpolation needs, to reproduce a block within `tolerance`.

    Every other entry is dropped, again and again, wherever the line between its neighbours serves.
    """
    kept = np.ones(block.shape, bool)
    error = np.zeros((len(times) - 1, block.shape[1]))  # This is a bound in each interval.
    stride = 1
    while pairs := len(error) // 2:
        first, middle, last = (
            slice(i * stride, (2 * pairs + i - 1) * stride, 2 * stride) for i in range(3)
        )
        share = ((times[middle] - times[first]) / (times[last] - times[first]))[:, None]
        surplus = np.abs(block[middle] - block[first] - share * (block[last] - block[first]))
        error = np.maximum(error[: 2 * pairs : 2], error[1 : 2 * pairs : 2]) + surplus
        kept[middle] = error > tolerance
        stride *= 2
    return kept


SERIES = ("u", "fraction", "flux")


class Crossings(NamedTuple):
    """These are the places where the liquid fraction crosses 1/2, by rising x at each time."""

    position: Float[np.ndarray, "times fronts"]
    """The x of each crossing, padded with NaN."""
    edge: Int[np.ndarray, "times fronts"]
    """The edge of the grid on which it lies."""
    rises: Bool[np.ndarray, "times fronts"]
    """Whether the liquid lies on its high side."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Fields:
    """These are the fields of one run, which serve as the solution's `Model`.

    `u` and the liquid `fraction` are known at the nodes. The heat `flux`, towards high x, is known
    at the middles of the edges.
    """

    kind: ClassVar[str] = "enthalpy"

    body: Body
    constants: Mapping[str, float]
    grid: SpatialGrid
    times: Float[np.ndarray, " steps"]
    u: Series
    fraction: Series
    flux: Series
    liquid: Float[np.ndarray, " steps"]
    """The integral of the liquid fraction over x."""
    band_times: Float[np.ndarray, " knots"] | None = None
    """The times at which a posterior holds the first front's position, if not at every step."""

    @property
    def breaks(self) -> np.ndarray:
        """The first and the last time of the solution."""
        return self.times[[0, -1]]

    @cached_property
    def melts(self) -> np.ndarray:
        """Whether each node is in a layer that can melt."""
        return np.array([layer.liquid is not None for layer in self.body.layers])[self.grid.layer]

    @property
    def nodes(self) -> np.ndarray:
        """The x of the grid's nodes."""
        return self.grid.x

    @cached_property
    def meltable_shares(self) -> Float[np.ndarray, " nodes"]:
        """Each node's share of the volume that can melt."""
        volumes = self.melts * self.grid.volumes(RADIAL_POWER[self.body.problem.geometry])
        return volumes / (volumes.sum() or 1)

    def liquid_share(self, t: np.ndarray) -> np.ndarray:
        """Return the liquid's share of the volume that can melt, at these times."""
        if self.body.problem.open_ends:
            return share_behind(self.body.problem, self.front({"t": t}).value)[0]
        nodes = np.flatnonzero(self.melts)
        shares = (self.meltable_shares[i] * self.fraction.at_node(i, t) for i in nodes.tolist())
        return np.clip(sum(shares, np.zeros(len(t))), 0, 1)

    def melted(self, t: np.ndarray) -> np.ndarray:
        """Return the thickness of the liquid within the domain at these times."""
        low, high = self.body.problem.domain["x"]
        if self.body.problem.open_ends:  # The grid goes on beyond the domain.
            s = np.clip(self.front({"t": t}).value, low, high)
            return high - s if self.body.problem.front.liquid else s - low
        return np.interp(t, self.times, self.liquid)

    def fronts(self, t: np.ndarray) -> Float[np.ndarray, "times fronts"]:
        """Return the positions of all fronts at these times, by rising x and padded with NaN."""
        return self._fronts(t)[0]

    def front(self, points: Points) -> Jet:
        """Return the first front. Of two phases, one of no thickness leaves it on its wall."""
        s, side = self.fronts(points["t"])[:, 0], self.body.problem.front.liquid
        if side is not None:
            is_liquid = np.interp(points["t"], self.times, self.liquid) > np.ptp(self.grid.x) / 2
            s = np.where(np.isnan(s), self.grid.x[np.where(is_liquid == side, 0, -1)], s)
        return Jet(s)

    def front_deviation(self, points: Points, factor: np.ndarray) -> np.ndarray:
        """Return the first front's standard deviation, interpolated between the `band_times`."""
        times = self.times if self.band_times is None else self.band_times
        return np.interp(points["t"], times, np.linalg.norm(factor, axis=1))

    def temperature(self, side: int, points: Points, needs: frozenset[str]) -> Jet:
        """Return the temperature, and its gradient if `needs` has x, whatever the `side`."""
        return Jet(
            self.field("temperature", points),
            self.field("gradient", points) if "x" in needs else 0.0,
        )

    def field(self, quantity: str, points: Points) -> np.ndarray:
        """Return the "temperature", "gradient", "heat_flux" or "liquid_fraction" at the points."""
        x, t = points["x"], points["t"]
        node, share = locate(self.grid.x, x)
        if quantity == "heat_flux":
            # The flux is interpolated from the two nearest edges of the same layer.
            first, last = (
                np.searchsorted(self.grid.layer, self.grid.layer[node], side)
                for side in ("left", "right")
            )
            edge = np.clip(node - (share < 0.5), first, last - 3)
            middle = self.grid.faces[1:]
            share = (x - middle[edge]) / (middle[edge + 1] - middle[edge])
            return _interpolate(self.flux, edge, share, t)
        u = _interpolate(self.u, node, share, t)
        if quantity == "temperature":
            return u
        fraction, k = _interpolate(self.fraction, node, share, t), np.ones_like(u)
        for index, layer in enumerate(self.body.layers):
            inside = self.grid.layer[node] == index
            ends = [self.body.problem.evaluate(end, self.constants) for end in layer.melting]
            if not ends or ends[0] < ends[-1]:
                fraction[inside] = liquid_fraction_at(
                    self.body.problem, layer, self.constants, u[inside]
                )
            elif inside.any():
                fraction[inside] = self._sharpened(fraction[inside], x[inside], t[inside])
            k[inside] = mixed_properties(
                self.body.problem,
                layer,
                {**self.constants, "x": x[inside]},
                u[inside],
                fraction[inside],
            )[0]
        return fraction if quantity == "liquid_fraction" else -self.field("heat_flux", points) / k

    def require_sound_properties(self, error: float) -> None:
        """Raise a Fault if a property makes no sense at a temperature that the run reaches.

        Each node's extremes count only as far as they exceed the run's relative `error`.
        """
        problem, (low, high) = self.body.problem, self.u.extremes()
        slack = np.minimum(error * np.ptp(self.u.values), (high - low) / 2)
        u = np.linspace(low + slack, high - slack, MATERIAL.property_samples)
        for index in range(len(problem.layers)):
            inside = self.grid.layer == index
            at = {**self.constants, "x": self.grid.centres[inside]}
            require_sound_layer(problem, index, at, u[:, inside])
        for index, (side, phase) in enumerate(sorted(problem.phases.items())):
            above = u - problem.evaluate(problem.front.temperature, self.constants)
            present = above > 0 if side == problem.front.liquid else above < 0
            at = {**self.constants, "x": self.grid.centres}
            require_sound_phase(problem, ("phases", index), phase, at, u, present)

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays that are saved, from which `restore` rebuilds the fields."""
        return {
            "x": self.grid.x,
            "layer": self.grid.layer,
            "times": self.times,
            "liquid": self.liquid,
            **{
                f"{name}_{part}": getattr(getattr(self, name), part)
                for name in SERIES
                for part in ("keys", "values")
            },
            **({} if self.band_times is None else {"band_times": self.band_times}),
        }

    @staticmethod
    def restore(
        problem: Problem, constants: Mapping[str, float], arrays: Mapping[str, np.ndarray]
    ) -> "Fields":
        """Return the fields that were saved as `arrays`, for this problem and these constants."""
        return Fields(
            body=Body(problem),
            constants=constants,
            grid=SpatialGrid(arrays["x"], arrays["layer"]),
            times=arrays["times"],
            liquid=arrays["liquid"],
            band_times=arrays.get("band_times"),
            **{
                name: Series(arrays[f"{name}_keys"], arrays[f"{name}_values"], arrays["times"])
                for name in SERIES
            },
        )

    def _crossings(self, t: Float[np.ndarray, "2 times"]) -> list[Crossings]:
        """Return the crossings for each of two rows of times, with equally many columns."""
        nodes, (times, place) = np.arange(len(self.grid.x)), np.unique(t, return_inverse=True)
        batches = [
            crossings(self.grid, self.melts, self.fraction.at(nodes[:, None], batch).T)
            for batch in np.array_split(
                times, len(times) * len(nodes) // STEPPING.largest_array + 1
            )
        ]
        most = max(batch.edge.shape[1] for batch in batches)
        joined = [
            np.vstack(
                [
                    np.pad(part, ((0, 0), (0, most - part.shape[1])), constant_values=fill)
                    for part in parts
                ]
            )
            for parts, fill in zip(zip(*batches, strict=True), (np.nan, 0, False), strict=True)
        ]
        return [Crossings(*(part[rows] for part in joined)) for rows in place.reshape(2, -1)]

    def _fronts(self, t: np.ndarray) -> tuple[np.ndarray, Crossings, np.ndarray]:
        """Return the fronts at these times, the crossings that they were moved from, and when.

        Fronts move evenly from the nearest step. Where one comes or goes within a step, the nodes'
        fractions are interpolated in time instead.
        """
        step, share = locate(self.times, t)
        ends = self.times[step + np.array([share > 0.5, share <= 0.5])]
        near, far = self._crossings(ends)
        alike = np.all(
            (np.isnan(near.position) == np.isnan(far.position)) & (near.rises == far.rises), axis=1
        )
        if not alike.all():
            near, far = self._crossings(ends := np.where(alike, ends, t))
        moved = near.position + np.minimum(share, 1 - share)[:, None] * (
            far.position - near.position
        )
        most = max(1, np.isfinite(moved).sum(axis=1).max(initial=0))
        return moved[:, :most], Crossings(*(part[:, :most] for part in near)), ends[0]

    def _sharpened(self, fraction: np.ndarray, x: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Return the liquid fraction as 0 or 1 on either side of a sharp front.

        `fraction` is interpolated from the nodes, whose values are means. A mushy zone keeps it.
        """
        fronts, near, when = self._fronts(t)
        node = locate(self.grid.x, x)[0]
        stencil = np.column_stack(edge_stencil(node, len(self.grid.x)))
        nearby = self.fraction.at(stencil, when[:, None])
        nearby = np.where(self.grid.layer[stencil] == self.grid.layer[node, None], nearby, np.nan)
        is_partial = np.abs(nearby - 0.5) < 0.5 - NEGLIGIBLE.change
        has_front = np.nanmax(nearby, axis=1) - np.nanmin(nearby, axis=1) > 0.5
        is_mushy = is_partial[:, 1:-1].any(axis=1) & ~has_front
        # The cell's first node gives the phase at the crossings' time. Each front between there and
        # x changes it.
        before_node = (near.edge < node[:, None]) & np.isfinite(near.position)
        changes = np.sum((x[:, None] > fronts) != before_node, axis=1)
        return np.where(
            is_mushy, np.clip(fraction, 0, 1), (nearby[:, 1] > 0.5) ^ (changes % 2 == 1)
        )


def _interpolate(series: Series, node: np.ndarray, share: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Return a series at the times t, a `share` of the way from each node to the next."""
    first = series.at(node, t)
    return first + share * (series.at(node + 1, t) - first)


def crossings(
    grid: SpatialGrid, melts: Bool[np.ndarray, " nodes"], fraction: Float[np.ndarray, "times nodes"]
) -> Crossings:
    """Return where each profile of the liquid fraction crosses 1/2, in one column at least.

    `melts` tells which nodes can melt. The border with a layer that cannot is no front.
    """
    is_liquid = fraction > 0.5
    row, edge = np.nonzero((is_liquid[:, 1:] != is_liquid[:, :-1]) & melts[1:] & melts[:-1])
    column = np.arange(len(row)) - np.searchsorted(row, row)
    shape = len(fraction), column.max(initial=0) + 1
    found = Crossings(np.full(shape, np.nan), np.zeros(shape, int), np.zeros(shape, bool))
    found.position[row, column] = front_position(
        [grid.x[node] for node in edge_stencil(edge, len(grid.x))],
        (fraction[row, edge], fraction[row, edge + 1]),
    )
    found.edge[row, column], found.rises[row, column] = edge, is_liquid[row, edge + 1]
    return found


def front_position(x: Sequence[np.ndarray], fraction: Sequence[np.ndarray]) -> np.ndarray:
    """Return the front between two nodes, from their fractions and the x of their `edge_stencil`.

    A gentle slope is interpolated. A sharp front is put where it leaves as much liquid as the two
    nodes hold. Complex steps pass through this function.
    """
    (left, right), cell = fraction, x[2] - x[1]
    sign = np.sign(np.real(left - right))
    sharpness = np.where(np.abs(np.real(left - right)) < 0.5, 2 * sign * (left - right), 1)
    first, second = (
        cell + sharpness**2 * (width / 2 - cell) for width in (x[2] - x[0], x[3] - x[1])
    )
    surplus = first * (left - (sign > 0)) + second * (right - (sign < 0))
    return (x[1] + x[2]) / 2 + sign * surplus / sharpness


def edge_stencil(edge: np.ndarray, nodes: int) -> list[np.ndarray]:
    """Return the two nodes of each edge and their outer neighbours, in a grid of so many nodes."""
    return [np.clip(edge + offset, 0, nodes - 1) for offset in (-1, 0, 1, 2)]
