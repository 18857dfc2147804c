"""This module solves a direct problem on a given mesh, a block of compiled steps at a time.

Between blocks it thins the fields for storage. In a problem of phases it also follows the front,
which may end the solution at a wall, or be joined by a second one.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from stefan_eqx.inference.unknowns.parameters import Linearised
from stefan_eqx.physics import RADIAL_POWER
from stefan_eqx.solvers.enthalpy.body import Body, TemperatureRange
from stefan_eqx.solvers.enthalpy.medium import (
    Medium,
    NodeLayout,
    NodeStates,
    Tabulation,
    discretise,
)
from stefan_eqx.solvers.enthalpy.mesh import SpaceTimeMesh, SpatialGrid, shortest_step
from stefan_eqx.solvers.enthalpy.model import Fields, SeriesRecorder
from stefan_eqx.solvers.enthalpy.sdirk import GAMMA, Forcing, StepRecords, advance, compiled
from stefan_eqx.solvers.enthalpy.thresholds import NEGLIGIBLE, STEPPING

Profiles = Float[np.ndarray, "steps nodes"]
WallTemperatures = Callable[[str, np.ndarray], Linearised]
"""Such a function returns the temperature of the named unknown wall at some times."""


class Inclusion(NamedTuple):
    """An inclusion is material of the passive phase within the conducting one, at x and t."""

    thickness: float
    x: float
    t: float


class FrontMonitor:
    """A monitor follows a run's states, a block of steps at a time. It does nothing for layers."""

    def __init__(self, body: Body, grid: SpatialGrid, constants: Mapping[str, float]) -> None:
        self.body, self.grid, self.extent = body, grid, float(np.ptp(body.problem.domain["x"]))
        self.melting_point = body.problem.evaluate(body.problem.front.temperature, constants)
        self.has_formed = self.has_second_front = False
        self.wall: float | None = None
        """The x of the wall that the front has reached."""
        self.inclusions: list[Inclusion] = []
        """Each is about twice as thick as the one before, and the last is the thickest."""

    @property
    def thickest_inclusion(self) -> float:
        """The thickness of the thickest inclusion so far, or 0."""
        return self.inclusions[-1].thickness if self.inclusions else 0.0

    def arrival(self, fractions: Profiles) -> int | None:
        """Return the first of these steps after which the front lies on a wall, or None.

        That ends the solution, unless no front has formed yet or there has been a second one.
        """
        if self.body.problem.layers:
            return None
        thinner = np.minimum(fractions @ self.grid.widths, (1 - fractions) @ self.grid.widths)
        ends = thinner / self.extent < NEGLIGIBLE.thickness
        ends &= self.has_formed | np.maximum.accumulate(_has_front(fractions))
        ends &= ~np.maximum.accumulate(self._has_several_fronts(fractions))
        return int(ends.argmax()) if ends.any() and not self.has_second_front else None

    def add(self, times: np.ndarray, u: Profiles, fractions: Profiles) -> None:
        """Take note of the temperatures and liquid fractions at these further times."""
        if self.body.problem.layers:
            return
        if self.arrival(fractions) is not None:
            self.wall = float(self.grid.x[-1 if self._low_phase(fractions)[-1].mean() > 0.5 else 0])
        self.has_formed |= bool(_has_front(fractions).any())
        self.has_second_front |= bool(self._has_several_fronts(fractions).any())
        if self.body.passive is not None:
            self._note_inclusions(times, u, fractions)

    def _note_inclusions(self, times: np.ndarray, u: Profiles, fractions: Profiles) -> None:
        """Note each time at which more of the passive phase than ever lies within the other."""
        # A node near the front holds some of the other phase without being at the melting point.
        is_conducting = u < self.melting_point if self.body.passive else u > self.melting_point
        passive = np.where(is_conducting, 0, fractions if self.body.passive else 1 - fractions)
        inwards = slice(None, None, -1 if 0 in self.body.problem.phases else 1)
        misplaced = passive - np.minimum.accumulate(passive[:, inwards], axis=1)[:, inwards]
        thickness = misplaced @ self.grid.widths
        so_far = max(self.thickest_inclusion, NEGLIGIBLE.thickness * self.extent)
        is_thickest = thickness > np.maximum.accumulate(np.append(so_far, thickness[:-1]))
        for step in np.flatnonzero(is_thickest):
            if (
                len(self.inclusions) > 1
                and self.thickest_inclusion < 2 * self.inclusions[-2].thickness
            ):
                self.inclusions.pop()
            x = self.grid.x[misplaced[step].argmax()]
            self.inclusions.append(Inclusion(float(thickness[step]), float(x), float(times[step])))

    def _low_phase(self, fractions: Profiles) -> Profiles:
        """Return each node's share of the phase that belongs on the side of low x."""
        return 1 - fractions if self.body.problem.front.liquid else fractions

    def _has_several_fronts(self, fractions: Profiles) -> np.ndarray:
        """Return whether, of two phases that conduct, the low side's lies beyond the other."""
        is_low = self._low_phase(fractions) > 0.5
        return np.any(is_low[:, 1:] & ~is_low[:, :-1], axis=1) & (self.body.passive is None)


def _has_front(fractions: Profiles) -> np.ndarray:
    """Return whether each profile has both a node that is mostly liquid and one mostly solid.

    A trace of the other phase is no front: a node under a steep gradient may show one for a moment.
    """
    return (fractions.max(axis=1) > 0.5) & (fractions.min(axis=1) < 0.5)


@dataclass(frozen=True, eq=False, kw_only=True)
class Trajectory:
    """A trajectory is the outcome of one run: its fields, its heat balance, and how it ended."""

    fields: Fields
    heat: Float[np.ndarray, "steps 3"]
    """The heat that has come in since the start: through each wall, and from the sources."""
    stored: Float[np.ndarray, " nodes"]
    """The rise in each node's enthalpy, of which `latent` is latent heat."""
    latent: Float[np.ndarray, " nodes"]
    negligible_heat: float
    """The heat that Newton's method does not resolve, which counts as none."""
    monitor: FrontMonitor
    is_stuck: bool
    """Whether the run ended early because no step, however short, succeeded."""


@dataclass(frozen=True, eq=False, kw_only=True)
class TimeStepper:
    """A time stepper solves a body on any mesh, with curves that are tabulated for `u_range`."""

    body: Body
    u_range: TemperatureRange
    knot_constants: Mapping[str, float]
    """The unknown constants' values for which the curves' knots are placed."""
    resolution: float
    """The share of its range to which a field is stored."""
    repeats: int = 1
    """About how often each mesh is solved, which is many times in a fit."""
    compiled_sizes: set[int] = field(default_factory=set)
    """The counts of nodes for which the steps have been compiled."""
    report_stage: Callable[[str], None] = lambda stage: None
    """A function that is told how far a run has come."""

    def report_time(self, stage: str, t: float) -> None:
        """Report the share of the duration that a pass through the steps has covered at `t`."""
        start, end = self.body.problem.domain["t"]
        self.report_stage(f"{stage}, at {(t - start) / (end - start):.0%}")

    @cached_property
    def tabulations(self) -> list[Tabulation]:
        """The knots of each layer's curves, placed for the properties at its middle."""
        borders = self.body.borders(self.knot_constants)
        return [
            Tabulation.of(self.body.problem, layer, {**self.knot_constants, "x": x}, self.u_range)
            for layer, x in zip(self.body.layers, (borders[1:] + borders[:-1]) / 2, strict=True)
        ]

    def is_long(self, steps: int) -> bool:
        """Tell whether idle nodes would cost runs of so many steps more than compiling does."""
        return steps * self.repeats >= STEPPING.long_run

    def padded_size(self, nodes: int, steps: int) -> int:
        """Return the count to which idle nodes fill a grid, so that compiled code serves again.

        It is a power of 2 or one and a half times such a power. A larger size that is compiled
        already is taken where that costs less than compiling.
        """
        least = max(nodes, STEPPING.fewest_nodes * (1 if self.is_long(steps) else 2))
        snug = least + -least % 2 ** ((least - 1).bit_length() - 2)
        reusable = [
            size
            for size in self.compiled_sizes
            if size >= nodes and (size - snug) * steps * self.repeats < STEPPING.compile_cost
        ]
        size = min(reusable, default=snug)
        self.compiled_sizes.add(size)
        return size

    def padded_inputs(
        self, grid: SpatialGrid, constants: Mapping[str, float], size: int
    ) -> tuple[NodeLayout, Medium, NodeStates]:
        """Return the arrays that the steps start from, filled up with idle nodes to `size`.

        An idle node copies the last real one, and has no source and no conductance to any other.
        """
        layout, medium, state = discretise(
            self.body, grid, self.tabulations, constants, self.u_range.size
        )

        def padded(record: Any, *names: str, mode: Any = "edge", axis: int = -1) -> Any:
            """Return a record with these of its fields padded along the axis of the nodes."""

            def pad(values: np.ndarray) -> np.ndarray:
                widths = [(0, 0)] * values.ndim
                widths[axis] = (0, size - len(grid.x))
                return np.pad(values, widths, mode)

            return record._replace(
                **{name: jax.tree.map(pad, getattr(record, name)) for name in names}
            )

        layout = padded(layout, "row", "precision")
        layout = padded(layout, "is_contact", "is_inner", "has_source", mode="constant")
        medium = padded(medium, "melting", "centre", "volume")
        medium = padded(medium, "conductance", mode="constant")
        if self.body.varies_with_x:
            medium = padded(medium, "curves", axis=0)
        return layout, medium, padded(state, *state._fields)

    def forcing(
        self, times: np.ndarray, walls: WallTemperatures | None, block: int
    ) -> tuple[Forcing, np.ndarray]:
        """Return the forcing and the lengths of the steps between `times`.

        Steps of length 0 fill them up to `block` steps.
        """
        times = np.pad(times, (0, block + 1 - len(times)), "edge")
        t = times[:-1, None] + np.diff(times)[:, None] * (GAMMA, 1.0)
        forcing = {"t": t} | {name: table({"t": t}) for name, table in self.body.tables.items()}
        for wall in self.body.unknown_walls:
            assert walls is not None
            forcing[f"wall {wall}"] = walls(wall, t.ravel()).value.reshape(t.shape)
        return forcing, np.diff(times)

    def run(
        self,
        mesh: SpaceTimeMesh,
        constants: Mapping[str, float],
        walls: WallTemperatures | None = None,
        all_fields: bool = True,
    ) -> Trajectory | None:
        """Step through the mesh's times, or return None if not even one step can be taken.

        A step on which Newton's method fails is halved. A run without `all_fields` serves a
        comparison, and keeps no field but the temperature.
        """
        grid, block = mesh.grid(self.body, constants), STEPPING.block_steps
        nodes = len(grid.x)
        size = self.padded_size(nodes, mesh.steps)
        layout, medium, start = self.padded_inputs(grid, constants, size)
        recorder = _RunRecorder(self, grid, start, mesh.times[:1], all_fields)
        monitor = FrontMonitor(self.body, grid, constants)
        monitor.add(mesh.times[:1], *recorder.start)
        on_device, state = jax.device_put(((layout, medium), start))
        # `queue` holds the present time and the next ones. `drawn` counts those from the mesh.
        queue, drawn, is_stuck = mesh.times[:1], 1, False
        halvings = _HalvingBudget()
        while not is_stuck and monitor.wall is None and (len(queue) > 1 or drawn <= mesh.steps):
            more = mesh.times[drawn : drawn + max(block + 1 - len(queue), 0)]
            queue, drawn = np.append(queue, more), drawn + len(more)
            self.report_time(f"{mesh.cells:,} cells, {mesh.steps:,} steps", queue[0])
            forcing, lengths = self.forcing(queue[: block + 1], walls, block)
            (after, records), count = compiled(advance)(
                self.body.laws, *on_device, state, forcing, lengths
            )
            done = int(count)
            records = StepRecords(*(np.asarray(part)[:done] for part in records))
            fractions = records.fraction[:, :nodes]
            # A block in which the front reaches a wall is taken again: with that step subdivided
            # until it is short, and then without the steps after it.
            if (step := monitor.arrival(fractions)) is not None:
                precision = STEPPING.arrival_precision * (queue[step + 1] - mesh.times[0])
                if lengths[step] > shortest_step(precision, queue[step]):
                    queue = np.union1d(queue, np.linspace(queue[step], queue[step + 1], 17))
                    continue
                if step + 1 < done:
                    queue, drawn = queue[: step + 2], mesh.steps + 1
                    continue
            if done:
                monitor.add(queue[1 : done + 1], records.temperature[:, :nodes], fractions)
                recorder.add(queue[1 : done + 1], records)
            state, queue = after, queue[done:]
            if done < block and lengths[done] > 0:
                halvings.spend(int(np.searchsorted(mesh.times, queue[0])))
                # Where a step fails that is as short as rounding, no solution goes on.
                rounding = NEGLIGIBLE.rounding * np.ptp(mesh.times), 100 * np.spacing(abs(queue[0]))
                is_stuck = lengths[done] < max(rounding) or halvings.left < 0
                queue = np.insert(queue, 1, (queue[0] + queue[1]) / 2)
        if len(recorder.times) == 1:
            return None
        stored, _, latent = (
            (medium.volume * (np.asarray(new) - old))[:nodes]
            for new, old in zip(state, start, strict=True)
        )
        # So far `latent` is the volume that has melted.
        for index, tabulation in enumerate(self.tabulations):
            inside = grid.layer == index
            latent[inside] *= tabulation.latent_heat({**constants, "x": grid.centres[inside]})
        return Trajectory(
            fields=recorder.fields(constants),
            heat=np.cumsum(np.vstack(recorder.heat), axis=0),
            stored=stored,
            latent=latent,
            negligible_heat=float(medium.volume[:nodes] @ layout.precision[:nodes]),
            monitor=monitor,
            is_stuck=is_stuck and monitor.wall is None,
        )


class _HalvingBudget:
    """This is how many failed steps a run may still halve, before it counts as stuck.

    Each step of the mesh that is passed earns some back. They cannot be saved up, so a long run
    that creeps is stopped as soon as a short one.
    """

    def __init__(self) -> None:
        self.left, self.step = STEPPING.halvings_in_reserve, 0

    def spend(self, step: int) -> None:
        """Pay for one halving, within the mesh's step of this index."""
        earned = STEPPING.halvings_per_step * (step - self.step)
        self.left, self.step = min(self.left + earned, STEPPING.halvings_in_reserve) - 1, step


class _RunRecorder:
    """This collects a run's steps, and thins them by blocks so that they need little memory."""

    def __init__(
        self,
        stepper: TimeStepper,
        grid: SpatialGrid,
        start: NodeStates,
        start_time: Float[np.ndarray, " 1"],
        all_fields: bool,
    ) -> None:
        self.stepper, self.grid, self.all_fields = stepper, grid, all_fields
        self.area = grid.faces[1:-1] ** RADIAL_POWER[stepper.body.problem.geometry]
        self.recorders = SeriesRecorder(), SeriesRecorder(), SeriesRecorder()
        self.start = start.temperature[None, : len(grid.x)], start.fraction[None, : len(grid.x)]
        self.waiting: list[tuple[np.ndarray, ...]] = []
        """The times, temperatures, fractions and fluxes that are yet to be thinned."""
        self.times, self.heat = [start_time], [np.zeros((1, 3))]
        self.liquid = [self.start[1] @ grid.widths]

    def add(self, times: np.ndarray, records: StepRecords) -> None:
        """Add the steps that end at these times."""
        nodes = len(self.grid.x)
        u, fraction = records.temperature[:, :nodes], records.fraction[:, :nodes]
        flux = records.flow[:, : nodes - 1] / self.area
        if not self.waiting:
            # The flux at the very start may be infinite, so that of the first step stands for it.
            self.waiting.append((self.times[0], *self.start, flux[:1]))
        self.times.append(times)
        self.heat.append(np.array(records.heat))
        self.liquid.append(fraction @ self.grid.widths)
        self.waiting.append((times, u, fraction, flux))
        if sum(len(block[0]) for block in self.waiting) > STEPPING.block_steps:
            self._thin()

    def _thin(self) -> None:
        """Hand the waiting steps to the series, and keep the last to begin the next block."""
        times, u, fraction, flux = map(np.concatenate, zip(*self.waiting, strict=True))
        self.waiting = [tuple(part[-1:] for part in (times, u, fraction, flux))]
        flux_range = STEPPING.flux_coarsening * np.median(np.abs(flux).max(axis=1))
        ranges = (np.ptp(u), 1.0, flux_range) if self.all_fields else (np.ptp(u), np.inf, np.inf)
        blocks = u, fraction, flux.astype(np.float32)
        for recorder, block, size in zip(self.recorders, blocks, ranges, strict=True):
            recorder.add(times, block, self.stepper.resolution * size)

    def fields(self, constants: Mapping[str, float]) -> Fields:
        """Return the fields of the whole run. This empties the series, so it serves only once."""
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
