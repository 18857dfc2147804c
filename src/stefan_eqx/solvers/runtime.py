"""How a process that exists to solve one problem sets JAX up: one thread, and a persistent compilation cache."""

import contextlib
import os
import platform
import warnings
from collections.abc import Iterator
from hashlib import sha256
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

CACHE_SIZE = (
    200 * 2**20
)  # bytes. Given a limit, JAX also locks the cache, so that processes do not race to write it.
CACHE_FAULT = (
    "persistent compilation cache"  # JAX's warnings about it have no category of their own.
)


@contextlib.contextmanager
def jax_runtime() -> Iterator[None]:
    """Import JAX and set it up for the command line or a job. A program that calls `solve` keeps its own settings.

    Compiled code is kept in the user's cache folder, unless JAX's own variables JAX_ENABLE_COMPILATION_CACHE or
    JAX_COMPILATION_CACHE_DIR say otherwise. A cache that cannot be written is done without.
    """
    # The matrices are small, so more threads only wait for each other. JAX reads both variables as it starts.
    os.environ.setdefault("PJRT_NPROC", "1")
    os.environ.setdefault(
        "XLA_PYTHON_CLIENT_PREALLOCATE", "false"
    )  # or the first job takes most of a GPU's memory
    import jax

    # The solvers make thousands of tiny calls, and handing each to another thread costs a fifth of the time.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    # Most of our functions compile in less than JAX's default threshold of a second.
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    folder = user_cache_path("stefan-eqx") / "jax" / _instruction_set()
    settings = jax.config.values
    is_wanted = (
        settings["jax_enable_compilation_cache"] and not settings["jax_compilation_cache_dir"]
    )
    if not (is_wanted and _is_writable(folder)):
        yield
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_compilation_cache_max_size", CACHE_SIZE)
    with _emptied_if_damaged(folder):
        yield


@contextlib.contextmanager
def _emptied_if_damaged(folder: Path) -> Iterator[None]:
    """JAX warns of a damaged entry and compiles afresh, but never replaces the entry. So answer its warning."""
    show = warnings.showwarning

    def answer(message: Warning | str, *details: Any, **named: Any) -> None:
        if CACHE_FAULT not in str(message):
            show(message, *details, **named)
            return
        for entry in [*folder.glob("*-cache"), *folder.glob("*-atime")]:
            with contextlib.suppress(OSError):
                entry.unlink()

    with warnings.catch_warnings():
        warnings.filterwarnings("always", f".*{CACHE_FAULT}")
        warnings.showwarning = answer
        yield


def _is_writable(folder: Path) -> bool:
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return os.access(folder, os.W_OK)


def _instruction_set() -> str:
    """Name the instruction set, since the nodes of a cluster share a home folder but may not run each other's code."""
    features = platform.machine()
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open(encoding="utf-8") as lines:
        features += next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return sha256(features.encode()).hexdigest()[:12]
