"""A process that solves one problem runs JAX on one thread, with a cache of compiled code.

A process that was forked after JAX had started cannot run it at all.
"""

import contextlib
import os
import platform
import sys
import warnings
from collections.abc import Iterator
from functools import lru_cache
from hashlib import sha256
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path
from threadpoolctl import ThreadpoolController

# In bytes. Given a limit, JAX also locks the cache, so that processes do not race to write it.
CACHE_SIZE = 200 * 2**20
# JAX's warnings about its cache have no category of their own, so they are known by these words.
CACHE_FAULT = "persistent compilation cache"


_is_forked = False


def _note_fork() -> None:
    """Note, in the child of a fork, whether JAX had started. Only a private module can tell."""
    global _is_forked
    bridge = sys.modules.get("jax._src.xla_bridge")
    _is_forked = getattr(bridge, "backends_are_initialized", lambda: False)()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def require_unforked() -> None:
    """Raise a RuntimeError if JAX would wait for ever for threads that a fork has left behind."""
    if _is_forked:
        raise RuntimeError(
            "this process was forked after JAX had started, so a solve would hang. Start the "
            'workers with multiprocessing.get_context("spawn")'
        )


def one_thread() -> contextlib.AbstractContextManager:
    """Hold linear algebra to one thread within a block.

    The matrices are too small to gain from more, whose number would change the last digits.
    """
    return _thread_pools(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """Find the libraries that have threads. That is slow, and only an import can add one."""
    return ThreadpoolController()


@contextlib.contextmanager
def jax_runtime() -> Iterator[None]:
    """Import JAX and set it up for the command line or a job of the workflow.

    A program that calls `solve` keeps its own settings. Compiled code is kept in the user's cache
    folder, unless JAX's own variables JAX_ENABLE_COMPILATION_CACHE or JAX_COMPILATION_CACHE_DIR say
    otherwise. A cache that cannot be written is done without.
    """
    # JAX reads both variables as it starts.
    # The matrices are small, so more threads only wait for each other.
    os.environ.setdefault("PJRT_NPROC", "1")
    # Otherwise the first job takes most of a GPU's memory.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    import jax

    # The solvers make thousands of tiny calls, and handing each to another thread costs a fifth of
    # the time.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    # Most of our functions compile in less than JAX's default threshold of a second.
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    folder = user_cache_path("stefan-eqx") / "jax" / _instruction_set()
    settings = jax.config.values
    is_wanted = (
        settings["jax_enable_compilation_cache"] and not settings["jax_compilation_cache_dir"]
    )
    if is_wanted and _make_writable(folder):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_compilation_cache_max_size", CACHE_SIZE)
        with _emptied_if_damaged(folder):
            yield
    else:
        yield


def cpu_info(*keys: str) -> str:
    """Return the first line of /proc/cpuinfo that starts with one of `keys`, if there is one."""
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open(encoding="utf-8") as lines:
        return next((line for line in lines if line.startswith(keys)), "")
    return ""


@contextlib.contextmanager
def _emptied_if_damaged(folder: Path) -> Iterator[None]:
    """Empty the cache in `folder` whenever JAX warns of it, and hide that warning.

    JAX warns of a damaged entry and compiles afresh, but never replaces the entry.
    """
    show = warnings.showwarning

    def answer(message: Warning | str, *details: Any, **named: Any) -> None:
        if CACHE_FAULT in str(message):
            for entry in [*folder.glob("*-cache"), *folder.glob("*-atime")]:
                with contextlib.suppress(OSError):
                    entry.unlink()
        else:
            show(message, *details, **named)

    with warnings.catch_warnings():
        warnings.filterwarnings("always", f".*{CACHE_FAULT}")
        warnings.showwarning = answer
        yield


def _make_writable(folder: Path) -> bool:
    """Create `folder` if possible, and tell whether it can be written to."""
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return os.access(folder, os.W_OK)


def _instruction_set() -> str:
    """Return a short hash of the processor's instruction set, which names its cache.

    The nodes of a cluster share a home folder, but may be unable to run each other's code.
    """
    features = platform.machine() + cpu_info("flags", "Features")
    return sha256(features.encode()).hexdigest()[:12]
