"""A user's own network is made by their factory, and checked before anything is trained."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from stefan_eqx.errors import InputError
from stefan_eqx.solvers.networks.factories import blamed, load_factory
from stefan_eqx.solvers.networks.network import Core

Factory = Callable[[int, int, Any], Core]
"""A factory makes a network from the numbers of inputs and outputs, and a random key."""


def own_core(factory: Factory | str, inputs: int, outputs: int, seed: int) -> Core:
    """Return the network that a user's factory makes, from `inputs` numbers to `outputs` numbers.

    Raise an InputError if the factory fails, or if its network has no weights or the wrong shapes.
    """
    name = factory if isinstance(factory, str) else getattr(factory, "__name__", repr(factory))
    make = load_factory(factory) if isinstance(factory, str) else factory
    with blamed(name, f"failed when called with inputs={inputs}, outputs={outputs} and a key"):
        core: Any = make(inputs, outputs, jax.random.key(seed))
    if not callable(core) or not jax.tree.leaves(eqx.filter(core, eqx.is_inexact_array)):
        raise InputError(
            f"{name} must return an Equinox module with weights to train, "
            f"not a {type(core).__name__}"
        )
    with blamed(name, f"made a network that fails on an array of shape ({inputs},)"):
        result = eqx.filter_eval_shape(core, jnp.zeros(inputs))
    if (shape := getattr(result, "shape", type(result).__name__)) != (outputs,):
        raise InputError(
            f"{name} made a network that returns the shape {shape} for an array of shape "
            f"({inputs},). It must return the shape ({outputs},)"
        )
    return core
