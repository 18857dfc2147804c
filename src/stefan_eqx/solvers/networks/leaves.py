"""A tree's arrays as plain NumPy arrays and back, for checkpoints and saved solutions."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np


def to_arrays(tree: Any, prefix: str) -> dict[str, np.ndarray]:
    leaves = jax.tree.leaves(eqx.filter(tree, eqx.is_array))
    return {f"{prefix}.{i}": np.asarray(_plain(leaf)) for i, leaf in enumerate(leaves)}


def from_arrays(like: Any, prefix: str, arrays: Mapping[str, np.ndarray]) -> Any:
    """`like`, with the arrays that `to_arrays` took from such a tree. A ValueError says that they do not fit it."""
    numbers, rest = eqx.partition(like, eqx.is_array)
    leaves, layout = jax.tree.flatten(numbers)
    stored = [
        arrays[f"{prefix}.{i}"] for i in range(sum(key.startswith(f"{prefix}.") for key in arrays))
    ]
    if (found := [_plain(leaf).shape for leaf in leaves]) != (
        wanted := [array.shape for array in stored]
    ):
        raise ValueError(f"its arrays have the shapes {found}, and the saved ones {wanted}")
    restored = [
        jax.random.wrap_key_data(jnp.asarray(array), impl=jax.random.key_impl(leaf))
        if _is_key(leaf)
        else array
        for leaf, array in zip(leaves, stored, strict=True)
    ]
    return eqx.combine(jax.tree.unflatten(layout, restored), rest)


def _is_key(leaf: Any) -> bool:
    return jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _plain(leaf: Any) -> Any:
    return jax.random.key_data(leaf) if _is_key(leaf) else leaf
