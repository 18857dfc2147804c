"""Functions are compiled with options of XLA's that only save time, where JAX has them.

Such options come and go between releases of JAX.
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import jax

QUICK_COMPILE = {"xla_cpu_use_fusion_emitters": False}
"""With these options XLA compiles in about half the time, and the code is as quick."""


def jit(function: Callable[..., Any], hints: Mapping[str, Any], **keywords: Any) -> Any:
    """Return `jax.jit(function, **keywords)`, with the options in `hints` that this JAX accepts."""
    options = {name: value for name, value in hints.items() if _is_accepted(name, value)}
    return jax.jit(function, compiler_options=options, **keywords)


@cache
def _is_accepted(name: str, value: Any) -> bool:
    """Tell whether XLA accepts an option, by compiling an empty function with it.

    XLA publishes no list of its options.
    """
    try:
        jax.jit(lambda: None).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True
