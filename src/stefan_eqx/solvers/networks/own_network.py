"""A user's own network: made by their factory, and checked before anything is trained."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from stefan_eqx.errors import InputError
from stefan_eqx.solvers.networks.factories import blamed, load_factory
from stefan_eqx.solvers.networks.network import Core

Factory = Callable[[int, int, Any], Core]
"""Takes the numbers of inputs and outputs, and a random key."""


def own_core(factory: Factory | str, inputs: int, outputs: int, seed: int) -> Core:
    name = factory if isinstance(factory, str) else getattr(factory, "__name__", repr(factory))
    make = load_factory(factory) if isinstance(factory, str) else factory
    with blamed(name, f"failed when called with inputs={inputs}, outputs={outputs} and a key"):
        core: Any = make(inputs, outputs, jax.random.key(seed))
    if not callable(core) or not jax.tree.leaves(eqx.filter(core, eqx.is_inexact_array)):
        raise InputError(
            f"{name} must return an Equinox module with weights to train, not a {type(core).__name__}"
        )
    with blamed(name, f"made a network that fails on an array of shape ({inputs},)"):
        result = eqx.filter_eval_shape(_applied, core, jnp.zeros(inputs))
    if (shape := getattr(result, "shape", type(result).__name__)) != (outputs,):
        raise InputError(
            f"{name} made a network that returns the shape {shape} for an array of shape ({inputs},). "
            f"It must return the shape ({outputs},)"
        )
    return core


def _applied(core: Any, inputs: jax.Array) -> Any:
    return core(inputs)
