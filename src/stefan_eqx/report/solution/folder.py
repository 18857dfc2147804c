"""Write into an output folder without ever replacing a file that is not the program's own."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from stefan_eqx.errors import InputError
from stefan_eqx.report.solution.scratch import clear_leftovers, scratch_folder
from stefan_eqx.solution.ownership import RECORD, digest, own_files, record, recorded


@dataclass(frozen=True)
class OutputFolder:
    """The folder at `path` receives the files `names`, which appear in that order.

    `others` are the names that a solve of another kind writes. They go with the rest of its result.
    """

    path: Path
    names: Sequence[str]
    others: Sequence[str] = ()

    @contextmanager
    def claimed(self, checkpoint: str) -> Iterator[None]:
        """Create the folder, and raise `InputError` at once if the results could not go in it.

        What killed solves left half written is cleared, of the file named `checkpoint` too. On
        leaving the block, the folders that were created here are removed if they are empty.
        """
        made: list[Path] = []
        try:
            try:
                lineage = (self.path, *self.path.parents)
                made = [folder for folder in lineage if not os.path.lexists(folder)]
                self.path.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=self.path).close()
            except (FileExistsError, NotADirectoryError):
                raise InputError(
                    f"--out {self.path}: a file is in the way. Choose another folder"
                ) from None
            except PermissionError as error:
                raise InputError(
                    f"--out {self.path}: {error.strerror}. Choose another folder"
                ) from None
            self._own_files()
            clear_leftovers(self.path, [*self.names, RECORD, checkpoint])
            yield
        finally:
            for folder in made:
                with suppress(OSError):
                    folder.rmdir()

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """Yield a scratch folder whose files replace the earlier ones once all are written."""
        with scratch_folder(self.path) as scratch:
            yield scratch
            old = self._own_files()
            new = {name: digest(scratch / name) for name in self.names if (scratch / name).exists()}
            # Wherever the following is interrupted, the record covers what is there, and the files
            # of two runs never mix.
            either = {name: [run[name] for run in (new, old) if name in run] for name in old | new}
            record(self.path, either)
            for name in reversed(old):
                (self.path / name).unlink()
            for name in new:
                (self.path / name).parent.mkdir(exist_ok=True)
                (scratch / name).replace(self.path / name)
            record(self.path, {name: [found] for name, found in new.items()})

    def _own_files(self) -> dict[str, str]:
        """Return the hash of each file that is to be replaced, or raise if one is not on record."""
        vouched = recorded(self.path)
        stale = [name for name in self.others if name in vouched and name not in self.names]
        return own_files(self.path, [*stale, *self.names], vouched, f"--out {self.path}: solve")
