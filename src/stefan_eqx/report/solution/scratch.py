"""Make the scratch folder of a solve, and clear what a killed solve has left.

A solve holds a lock in its scratch folder, which the system releases however the process ends.
"""

import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from stefan_eqx.files import abandoned_partials

PREFIX, LOCK = ".stefan-eqx-partial-", ".lock"
# A lock that is held raises a TimeoutError, and a file system that has no locks either of these.
_NO_LOCK = OSError, NotImplementedError


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """Yield a new hidden folder in `parent`, which is removed afterwards."""
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=PREFIX, dir=parent)))
        with suppress(*_NO_LOCK):
            stack.enter_context(FileLock(scratch / LOCK))
        yield scratch


def clear_leftovers(parent: Path, names: Iterable[str]) -> None:
    """Remove the scratch folders, and the partial files of these names, whose process has ended."""
    for scratch in parent.glob(f"{PREFIX}*"):
        if scratch.is_dir() and not scratch.is_symlink():
            with suppress(*_NO_LOCK), FileLock(scratch / LOCK, timeout=0):
                shutil.rmtree(scratch)
    for name in names:
        for partial in abandoned_partials(parent / name):
            with suppress(OSError):
                partial.unlink()
