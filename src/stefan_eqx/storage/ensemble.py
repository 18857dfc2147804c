"""The members of an ensemble are saved as a few arrays, however many each model has."""

from collections.abc import Mapping, Sequence
from hashlib import sha256
from math import prod

import numpy as np

Arrays = Mapping[str, np.ndarray]


def packed(members: Sequence[Arrays]) -> tuple[list[dict[str, list]], dict[str, np.ndarray]]:
    """Return each member's layout as plain data, and one array of all their numbers of each type.

    A layout has, by the name of an array, its type, its place in the array of that type, and its
    shape. Arrays that are alike are stored once.
    """
    layouts: list[dict[str, list]] = []
    parts: dict[str, list[np.ndarray]] = {}
    places: dict[tuple[str, bytes], int] = {}
    sizes: dict[str, int] = {}
    for arrays in members:
        layouts.append({})
        for name, array in arrays.items():
            array = np.asarray(array)
            kind = array.dtype.name
            if (content := (kind, sha256(array.tobytes()).digest())) not in places:
                places[content] = sizes.get(kind, 0)
                sizes[kind] = places[content] + array.size
                parts.setdefault(kind, []).append(array.ravel())
            layouts[-1][name] = [kind, places[content], *array.shape]
    return layouts, {f"ensemble.{kind}": np.concatenate(own) for kind, own in parts.items()}


def unpacked(layout: Mapping[str, list], arrays: Arrays) -> dict[str, np.ndarray]:
    """Return the arrays of the member that has this layout."""
    return {
        name: arrays[f"ensemble.{kind}"][first : first + prod(shape)].reshape(shape)
        for name, (kind, first, *shape) in layout.items()
    }
