"""One direct solution on a given mesh, a block of compiled steps at a time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from stefan_eqx.physics.material import CURVATURE
from stefan_eqx.solvers.enthalpy.body import Body
from stefan_eqx.solvers.enthalpy.curves import Tabulation
from stefan_eqx.solvers.enthalpy.grid import Grid
from stefan_eqx.solvers.enthalpy.medium import (
    Layout,
    Medium,
    State,
    discretised,
    layout_of,
    varies_with_x,
)
from stefan_eqx.solvers.enthalpy.mesh import Mesh
from stefan_eqx.solvers.enthalpy.model import Fields
from stefan_eqx.solvers.enthalpy.one_front import Watch
from stefan_eqx.solvers.enthalpy.series import Recorder
from stefan_eqx.solvers.enthalpy.sizes import Span
from stefan_eqx.solvers.enthalpy.stepping import STAGES, Drive, Record, advance

BLOCK = 256  # steps in one call of the compiled code
SHORTEST = 1e-13  # of the duration: where so short a step fails, no solution goes on
MOST_HALVINGS = 20  # for each step of the mesh, on average
ARRIVAL = 1e-5  # of the time so far: how well the moment is placed at which a front reaches a wall
FLUX = 5  # times as coarsely as the temperature is the flux kept: it varies far more, and would fill the memory
SIZES = (128, 192, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4608)
LONG = 10_000  # steps, from which a run is worth the smallest size that will do
WORTH_COMPILING = 8e6  # node-steps that take as long as compiling for another count of nodes

Walls = Callable[[str, np.ndarray], np.ndarray]
"""A hidden wall's temperature at some times."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Trajectory:
    fields: Fields
    heat: Float[np.ndarray, "steps 3"]
    """What has come in since the start: through each wall, and from the sources."""
    stored: Float[np.ndarray, " nodes"]
    """The rise in each node's enthalpy, of which `latent` is latent heat."""
    latent: Float[np.ndarray, " nodes"]
    least_heat: float
    """So little that it counts as none."""
    watch: Watch
    is_stuck: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class TimeStepper:
    """Solves a body within a span of temperatures. The curves' knots are placed for the constants in `guide`."""

    body: Body
    span: Span
    guide: Mapping[str, float]
    resolution: float
    """The share of its range to which a field is kept."""
    sizes: set[int] = field(default_factory=set)
    """The counts of nodes that have been compiled for."""

    @cached_property
    def tabulations(self) -> list[Tabulation]:
        borders = self.body.borders(self.guide)
        return [
            Tabulation.of(self.body.problem, layer, {**self.guide, "x": x}, self.span)
            for layer, x in zip(self.body.layers, (borders[1:] + borders[:-1]) / 2, strict=True)
        ]

    def size_for(self, nodes: int, steps: int) -> int:
        """Idle nodes fill a grid up to one of a few sizes, so that compiled code serves again."""
        snug = next(size for size in SIZES if size >= max(nodes, 256 * (steps < LONG)))
        size = min(
            (
                each
                for each in self.sizes
                if each - nodes >= 0 and (each - snug) * steps < WORTH_COMPILING
            ),
            default=snug,
        )
        self.sizes.add(size)
        return size

    def inputs(
        self, grid: Grid, constants: Mapping[str, float], size: int
    ) -> tuple[Layout, Medium, State]:
        """For a grid that is filled up to `size` nodes."""
        medium, state = discretised(self.body, grid, self.tabulations, constants)
        layout = layout_of(self.body, grid, medium, self.span.size)

        def filled(tree: Any, mode: Any = "edge", axis: int = -1) -> Any:
            def pad(values: np.ndarray) -> np.ndarray:
                widths = [(0, 0)] * values.ndim
                widths[axis] = (0, size - len(grid.x))
                return np.pad(values, widths, mode)

            return jax.tree.map(pad, tree)

        layout = layout._replace(
            **filled({name: getattr(layout, name) for name in ("row", "precision")}),
            **filled(
                {name: getattr(layout, name) for name in ("is_contact", "is_inner", "has_source")},
                "constant",
            ),
        )
        medium = medium._replace(
            **filled({name: getattr(medium, name) for name in ("melt", "centre", "volume")}),
            conductance=filled(medium.conductance, "constant"),
            curves=filled(medium.curves, axis=0) if varies_with_x(self.body) else medium.curves,
        )
        return layout, medium, filled(state)

    def drive(
        self, times: np.ndarray, walls: Walls | None, block: int = BLOCK
    ) -> tuple[Drive, np.ndarray]:
        """The forcing and the lengths of the steps between `times`, filled up to a block."""
        times = np.pad(times, (0, block + 1 - len(times)), "edge")
        t = times[:-1, None] + np.diff(times)[:, None] * STAGES
        drive = {"t": t} | {name: table({"t": t}) for name, table in self.body.tables.items()}
        for wall in self.body.unknown_walls:
            assert walls is not None
            drive[f"wall {wall}"] = walls(wall, t.ravel()).reshape(t.shape)
        return drive, np.diff(times)

    def run(
        self,
        mesh: Mesh,
        constants: Mapping[str, float],
        walls: Walls | None = None,
        in_full: bool = True,
    ) -> Trajectory | None:
        """None if not even one step can be taken. A step on which Newton's method fails is halved.

        A run that is not `in_full` serves a comparison, and keeps no field but the temperature.
        """
        grid = mesh.grid(self.body, constants)
        layout, medium, start = self.inputs(grid, constants, self.size_for(len(grid.x), mesh.steps))
        log, watch = (
            _Log(self, grid, medium, start, mesh.times[0], in_full),
            Watch(self.body, grid, constants),
        )
        watch.add(mesh.times[:1], *log.start)
        nodes = slice(len(grid.x))
        on_device, state = jax.device_put((layout, medium)), jax.device_put(start)
        ahead, taken, halvings, is_stuck = mesh.times[:1], 1, 0, False
        while not is_stuck and watch.wall is None and (len(ahead) > 1 or taken <= mesh.steps):
            more = mesh.times[taken : taken + max(BLOCK + 1 - len(ahead), 0)]
            ahead, taken = np.append(ahead, more), taken + len(more)
            drive, lengths = self.drive(ahead[: BLOCK + 1], walls)
            (after, record), count = advance(self.body.laws, *on_device, state, drive, lengths)
            done, record = int(count), jax.tree.map(np.asarray, record)
            if (step := watch.arrival(record.fraction[:done, nodes])) is not None:
                if lengths[step] > max(
                    ARRIVAL * (ahead[step + 1] - mesh.times[0]), 1e4 * np.spacing(abs(ahead[step]))
                ):
                    ahead = np.union1d(ahead, np.linspace(ahead[step], ahead[step + 1], 17))
                    continue
                if step + 1 < done:
                    ahead, taken = ahead[: step + 2], mesh.steps + 1
                    continue
            watch.add(
                ahead[1 : done + 1], record.temperature[:done, nodes], record.fraction[:done, nodes]
            )
            log.add(ahead[1 : done + 1], Record(*(part[:done] for part in record)))
            state, ahead = after, ahead[done:]
            if done < BLOCK and lengths[done] > 0:
                halvings += 1
                shortest = max(SHORTEST * np.ptp(mesh.times), 100 * np.spacing(abs(ahead[0])))
                is_stuck = lengths[done] < shortest or halvings > MOST_HALVINGS * mesh.steps + 1000
                ahead = np.insert(ahead, 1, (ahead[0] + ahead[1]) / 2)
        if not log.steps:
            return None
        stored, _, melted = (
            medium.volume * (np.asarray(new) - old) for new, old in zip(state, start, strict=True)
        )
        latent_heat = [
            each.latent_heat({**constants, "x": grid.centres[grid.layer == i]})
            + np.zeros(np.sum(grid.layer == i))
            for i, each in enumerate(self.tabulations)
        ]
        return Trajectory(
            fields=log.fields(constants),
            heat=np.cumsum(np.vstack(log.heat), axis=0),
            stored=stored[nodes],
            latent=melted[nodes] * np.concatenate(latent_heat),
            least_heat=float(medium.volume[nodes] @ layout.precision[nodes]),
            watch=watch,
            is_stuck=is_stuck and watch.wall is None,
        )


class _Log:
    """The records of a run, thinned a block at a time so that a long run needs little memory."""

    def __init__(
        self,
        stepper: TimeStepper,
        grid: Grid,
        medium: Medium,
        start: State,
        time: float,
        in_full: bool,
    ) -> None:
        self.stepper, self.grid, self.in_full, self.steps = stepper, grid, in_full, 0
        self.area = grid.faces[1:-1] ** CURVATURE[stepper.body.problem.geometry]
        self.recorders = Recorder(), Recorder(), Recorder()
        nodes = len(grid.x)
        self.start = start.temperature[None, :nodes], start.fraction[None, :nodes]
        self.waiting: list[tuple[np.ndarray, ...]] = []
        self.times, self.heat, self.liquid = (
            [np.array([time])],
            [np.zeros((1, 3))],
            [self.start[1] @ grid.widths],
        )

    def add(self, times: np.ndarray, record: Record) -> None:
        if not len(times):
            return
        nodes = len(self.grid.x)
        u, fraction, flux = (
            record.temperature[:, :nodes],
            record.fraction[:, :nodes],
            record.flow[:, : nodes - 1] / self.area,
        )
        if (
            not self.steps
        ):  # The flux at the very start may be infinite, so that of the first step stands for it.
            self.waiting.append((self.times[0], *self.start, flux[:1]))
        self.steps += len(times)
        self.times.append(times)
        self.heat.append(np.array(record.heat))
        self.liquid.append(fraction @ self.grid.widths)
        self.waiting.append((times, u, fraction, flux))
        if sum(len(each[0]) for each in self.waiting) > BLOCK:
            self._thin()

    def _thin(self) -> None:
        times, u, fraction, flux = (
            np.concatenate(parts) for parts in zip(*self.waiting, strict=True)
        )
        self.waiting = [tuple(part[-1:] for part in (times, u, fraction, flux))]
        sizes = (
            np.ptp(u),
            *(
                (1.0, FLUX * np.median(np.abs(flux).max(axis=1)))
                if self.in_full
                else (np.inf, np.inf)
            ),
        )
        for recorder, block, size in zip(
            self.recorders, (u, fraction, flux.astype(np.float32)), sizes, strict=True
        ):
            recorder.add(times, block, self.stepper.resolution * size)

    def fields(self, constants: Mapping[str, float]) -> Fields:
        if len(self.waiting) > 1:
            self._thin()
        times = np.concatenate(self.times)
        u, fraction, flux = (recorder.series(times) for recorder in self.recorders)
        return Fields(
            body=self.stepper.body,
            constants=constants,
            grid=self.grid,
            times=times,
            u=u,
            fraction=fraction,
            flux=flux,
            liquid=np.concatenate(self.liquid),
        )
