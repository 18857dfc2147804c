"""What a reader should know of a front's course, though it is no fault."""

from collections.abc import Iterator

from stefan_eqx.physics.waiting import Film
from stefan_eqx.problem.definition import Problem
from stefan_eqx.solvers.spectral.model import Spectral
from stefan_eqx.solvers.spectral.onset import rests


def notes(problem: Problem, model: Spectral) -> Iterator[str]:
    film, amount = Film.of(problem), problem.units.amount
    waiting = [window for window in model.windows if rests(film, window)]
    if len(waiting) == len(model.windows):
        yield (
            "The wall never brings the material to the front's temperature, so the front does not start. "
            "If it should, check the wall's sign and size."
        )
    elif waiting:
        start = amount("t", waiting[-1].end)
        yield f"The front starts at t = {start}, when its wall has reached the front's temperature."
