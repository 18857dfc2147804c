"""The most probable step within linear bounds."""

import numpy as np
from jaxtyping import Float
from scipy.optimize import nnls


def nearest_within(
    factor: Float[np.ndarray, "size size"], slopes: Float[np.ndarray, "n size"], room: Float[np.ndarray, " n"]
) -> Float[np.ndarray, " size"]:
    """The shortest w with `slopes @ factor @ w <= room`, or 0 if there is none.

    With F F' a covariance, F w is the correction, and |w| its length in standard deviations. This is least distance
    programming (Lawson and Hanson 1974, chapter 23).
    """
    if not len(room) or room.min() >= 0:
        return np.zeros(len(factor))
    rows = slopes @ factor
    lengths = np.linalg.norm(rows, axis=1) + 1e-300
    distances = room / lengths
    scale = -distances.min()
    system = -np.vstack([(rows / lengths[:, None]).T, distances / scale])
    target = np.append(np.zeros(len(factor)), 1)
    miss = system @ nnls(system, target, maxiter=30 * len(room))[0] - target
    return -scale * miss[:-1] / miss[-1] if abs(miss[-1]) > 1e-12 else np.zeros(len(factor))
