"""The enthalpy method's solution: fields on a grid, interpolated in x and t. Needs no JAX."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from jaxtyping import Float

from stefan_eqx.physics.model import Jet, Points
from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.layers import fraction_at
from stefan_eqx.solvers.enthalpy.body import Body
from stefan_eqx.solvers.enthalpy.curves import mixed
from stefan_eqx.solvers.enthalpy.fronts import Crossings, around, crossings
from stefan_eqx.solvers.enthalpy.grid import Grid
from stefan_eqx.solvers.enthalpy.series import Series

SERIES = ("u", "fraction", "flux")
BLOCK = 2**20  # values in one look at whole profiles
PURE = 1e-3  # A node whose liquid fraction is this close to 0 or 1 is of one phase.


@dataclass(frozen=True, eq=False, kw_only=True)
class Fields:
    """`u` and `fraction` are known at the nodes, and `flux`, towards high x, at the middles of the edges."""

    kind: ClassVar[str] = "enthalpy"

    body: Body
    constants: Mapping[str, float]
    grid: Grid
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
        return self.times[[0, -1]]

    @cached_property
    def melts(self) -> np.ndarray:
        """Whether each node is in a layer that can melt."""
        return np.array([layer.liquid is not None for layer in self.body.layers])[self.grid.layer]

    def melted(self, t: np.ndarray) -> np.ndarray:
        low, high = self.body.problem.domain["x"]
        if self.body.problem.open_ends:  # The grid goes on beyond the domain.
            s = np.clip(self.front({"t": t}).value, low, high)
            return high - s if self.body.problem.front.liquid else s - low
        return np.interp(t, self.times, self.liquid)

    def fronts(self, t: np.ndarray) -> Float[np.ndarray, "times fronts"]:
        return self._fronts(t)[0]

    def front(self, points: Points) -> Jet:
        """The first front. Of two phases, one that has no thickness leaves the front on its wall."""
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
        """Whatever the side."""
        return Jet(
            self.field("temperature", points),
            self.field("gradient", points) if "x" in needs else 0.0,
        )

    def field(self, quantity: str, points: Points) -> np.ndarray:
        """The temperature, gradient, heat_flux or liquid_fraction."""
        x, t = points["x"], points["t"]
        node, share = self.grid.locate(x)
        if quantity == "heat_flux":
            # From the two nearest edges of the same layer.
            first, last = (
                np.searchsorted(self.grid.layer, self.grid.layer[node], side)
                for side in ("left", "right")
            )
            edge = np.clip(node - (share < 0.5), first, last - 3)
            middle = self.grid.faces[1:]
            return _between(
                self.flux, edge, (x - middle[edge]) / (middle[edge + 1] - middle[edge]), t
            )
        u = _between(self.u, node, share, t)
        if quantity == "temperature":
            return u
        fraction, k = _between(self.fraction, node, share, t), np.ones_like(u)
        for index, layer in enumerate(self.body.layers):
            own = self.grid.layer[node] == index
            ends = [self.body.problem.evaluate(end, self.constants) for end in layer.melting]
            if not ends or ends[0] < ends[-1]:
                fraction[own] = fraction_at(self.body.problem, layer, self.constants, u[own])
            elif own.any():
                fraction[own] = self._sharpened(fraction[own], x[own], t[own])
            k[own] = mixed(
                self.body.problem, layer, {**self.constants, "x": x[own]}, u[own], fraction[own]
            )[0]
        return fraction if quantity == "liquid_fraction" else -self.field("heat_flux", points) / k

    def arrays(self) -> dict[str, np.ndarray]:
        found = {
            "x": self.grid.x,
            "layer": self.grid.layer,
            "times": self.times,
            "liquid": self.liquid,
        }
        for name in SERIES:
            found |= {
                f"{name}_keys": getattr(self, name).keys,
                f"{name}_values": getattr(self, name).values,
            }
        return found | ({} if self.band_times is None else {"band_times": self.band_times})

    @staticmethod
    def restore(
        problem: Problem, constants: Mapping[str, float], arrays: Mapping[str, np.ndarray]
    ) -> "Fields":
        return Fields(
            body=Body(problem),
            constants=constants,
            grid=Grid(arrays["x"], arrays["layer"]),
            times=arrays["times"],
            liquid=arrays["liquid"],
            band_times=arrays.get("band_times"),
            **{
                name: Series(arrays[f"{name}_keys"], arrays[f"{name}_values"], arrays["times"])
                for name in SERIES
            },
        )

    def _crossings(self, t: Float[np.ndarray, "2 times"]) -> list[Crossings]:
        """Those of the nodes' fractions, for each row of times. Both have the same count of columns."""
        nodes, (times, place) = np.arange(len(self.grid.x)), np.unique(t, return_inverse=True)
        blocks = np.array_split(times, len(times) * len(nodes) // BLOCK + 1)
        found = [
            crossings(self.grid, self.melts, self.fraction.at(nodes[:, None], each).T)
            for each in blocks
        ]
        most = max(each.edge.shape[1] for each in found)
        joined = [
            np.vstack(
                [
                    np.pad(part, ((0, 0), (0, most - part.shape[1])), constant_values=fill)
                    for part in parts
                ]
            )
            for parts, fill in zip(zip(*found, strict=True), (np.nan, 0, False), strict=True)
        ]
        return [Crossings(*(part[rows] for part in joined)) for rows in place.reshape(2, -1)]

    def _fronts(self, t: np.ndarray) -> tuple[np.ndarray, Crossings, np.ndarray]:
        """The fronts at these times; the crossings from which they were moved, and the times of those.

        Fronts move evenly from the nearest step. Where one comes or goes, the nodes' fractions do so instead.
        """
        step = np.clip(np.searchsorted(self.times, t, side="right") - 1, 0, len(self.times) - 2)
        share = (t - self.times[step]) / np.diff(self.times)[step]
        ends = self.times[np.array([step + (share > 0.5), step + (share <= 0.5)])]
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
        """0 or 1 on either side of a sharp front, where the nodes' values are means. A mushy zone stays as it is."""
        fronts, near, when = self._fronts(t)
        node = self.grid.locate(x)[0]
        stencil = np.column_stack(around(node, len(self.grid.x)))
        nearby = self.fraction.at(stencil, when[:, None])
        nearby = np.where(self.grid.layer[stencil] == self.grid.layer[node, None], nearby, np.nan)
        is_partial = np.abs(nearby - 0.5) < 0.5 - PURE
        has_front = np.nanmax(nearby, axis=1) - np.nanmin(nearby, axis=1) > 0.5
        is_mushy = is_partial[:, 1:3].any(axis=1) & ~has_front
        # The first node of the cell gives the phase at that other time; each front between there and x changes it.
        before_node = (near.edge < node[:, None]) & np.isfinite(near.position)
        changes = np.sum((x[:, None] > fronts) != before_node, axis=1)
        return np.where(
            is_mushy, np.clip(fraction, 0, 1), (nearby[:, 1] > 0.5) ^ (changes % 2 == 1)
        )


def _between(series: Series, node: np.ndarray, share: np.ndarray, t: np.ndarray) -> np.ndarray:
    first = series.at(node, t)
    return first + share * (series.at(node + 1, t) - first)
