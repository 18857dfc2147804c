"""What a reader should know of a front's course, though it is no fault."""

from collections.abc import Iterator

import numpy as np

from stefan_eqx.physics.conditions import walls_of
from stefan_eqx.problem.gaps import LABELS, missing
from stefan_eqx.solvers.spectral.arrival import Ending, gap
from stefan_eqx.solvers.spectral.collocation import Setting
from stefan_eqx.solvers.spectral.model import Spectral
from stefan_eqx.solvers.spectral.onset import rests

LONG_UNSEEN = 0.05  # of the duration


def remarks(setting: Setting, model: Spectral, ending: Ending) -> Iterator[str]:
    if gaps := missing(setting.problem):
        yield f"Inferred as the smoothest that the observations allow: {'; '.join(LABELS[name] for name in gaps)}."
    if any(walls_of(setting.problem, side)[0] in gaps for side in setting.empty):
        yield from _unseen_start(setting, model)
    waiting = [window for window in model.windows if rests(setting.film, window)]
    if len(waiting) == len(model.windows):
        yield (
            "The wall never brings the material to the front's temperature, so the front does not start. "
            "If it should, check the wall's sign and size."
        )
    elif waiting:
        yield f"The front starts at t = {waiting[-1].end:.6g}, when its wall has reached the front's temperature."
    if ending.wall is not None:
        yield f"The front reaches the wall at x = {ending.wall:g} at t = {ending.time:.6g}, which ends the solution."


def _unseen_start(setting: Setting, model: Spectral) -> Iterator[str]:
    """Probes ahead of a new phase tell next to nothing of the hidden wall behind it."""
    problem, readings, side = setting.problem, setting.problem.readings, setting.empty[0]
    if readings is None or problem.front.position is not None:
        return
    front = model.front(
        {"t": np.minimum(readings.t, model.end), "y": 0 * readings.t if readings.y is None else readings.y}
    )
    first = readings.t[gap(setting, side, readings.x) < gap(setting, side, front.value)].min(initial=model.end)
    if first - model.breaks[0] > LONG_UNSEEN * (model.end - model.breaks[0]):
        yield (
            f"No probe is in the new phase before t = {first:.6g}. Until then the front's course is largely assumed, "
            "and its band may be too narrow."
        )
