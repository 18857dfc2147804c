"""When a phase that has waited as a film starts to grow."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from stefan_eqx.physics.model import Jet, Local
from stefan_eqx.physics.waiting import Film
from stefan_eqx.solvers.spectral.arrival import front_grid
from stefan_eqx.solvers.spectral.window import FRONT, Window


def rests(film: Film | None, window: Window) -> bool:
    if film is None:
        return False
    thickness = np.abs(
        (front := window.value(FRONT, front_grid(window))) - window.domain["x"][film.side]
    )
    return bool(film.is_at(front).all() and np.ptp(thickness) < 1e-3 * thickness.max())


@dataclass(frozen=True, eq=False)
class Onset:
    """The film is let go once it is `margin` past the front's temperature, so that no error can send the front back."""

    film: Film
    constants: Mapping[str, float]
    margin: float

    def is_reached(self, window: Window) -> bool:
        return bool(self._excess(window, np.array([window.end])).min() > self.margin / 2)

    def overrun(self, window: Window) -> float | None:
        """The time at which `window` should have ended, if it went well past it.

        Both phases must be past, since a series overshoots where its initial value disagrees with the wall.
        """
        times = front_grid(window)["t"]
        excess = self._excess(window, times)
        if excess[1 - self.film.side, 0] > 2 * self.margin:
            return window.start
        if excess.min(axis=0).max() < 2 * self.margin:
            return None
        for _ in range(8):
            is_past = np.append(self._excess(window, times[1:-1]).min(axis=0) > self.margin, True)
            times = front_grid(
                replace(window, start=times[is_past.argmax()], end=times[is_past.argmax() + 1])
            )["t"]
        return float(times[-1])

    def _excess(self, window: Window, t: np.ndarray) -> np.ndarray:
        film = self.film
        u = {
            side: Jet(window.value(side, {"xi": np.ones_like(t), "t": t}))
            for side in film.problem.phases
        }
        at = {"x": film.position, "t": t, **self.constants}
        return film.excess(Local(at, u, Jet(film.position)))
