"""Write into an output folder without ever replacing a file that is not the program's own."""

import json
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from stefan_eqx.errors import InputError
from stefan_eqx.files import file_hash, write_text

# This file lists, for each file that was written here, the hashes that it may have.
RECORD = ".stefan-eqx-written.json"


@dataclass(frozen=True)
class OutputFolder:
    """The folder at `path` receives the files `names`, which appear in that order."""

    path: Path
    names: Sequence[str]

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Create the folder, and raise `InputError` at once if the results could not go in it.

        On leaving the block, the folders that were created here are removed if they are empty.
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
            yield
        finally:
            for folder in made:
                with suppress(OSError):
                    folder.rmdir()

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """Yield a scratch folder whose files replace the earlier ones once all are written."""
        with tempfile.TemporaryDirectory(prefix=".stefan-eqx-partial-", dir=self.path) as scratch:
            yield Path(scratch)
            old = self._own_files()
            new = {name: _digest(Path(scratch, name)) for name in self.names}
            # Wherever the following is interrupted, the record covers what is there, and the files
            # of two runs never mix.
            self._record(
                {name: [new[name], *([old[name]] if name in old else [])] for name in self.names}
            )
            for name in reversed(old):
                (self.path / name).unlink()
            for name in self.names:
                Path(scratch, name).replace(self.path / name)
            self._record({name: [digest] for name, digest in new.items()})

    def _own_files(self) -> dict[str, str]:
        """Return the hash of each existing file that is to be replaced.

        Raise `InputError` if the program did not write one of them, or it was edited since.
        """
        recorded = self._recorded()
        present = {
            name: _digest(self.path / name)
            for name in self.names
            if os.path.lexists(self.path / name)
        }
        foreign = [name for name, digest in present.items() if digest not in recorded.get(name, ())]
        if foreign:
            raise InputError(
                f"--out {self.path}: solve would replace {', '.join(foreign)}, which it did not "
                "write, or which changed since. Nothing was touched. Choose another folder, or "
                "move what is in the way"
            )
        return present

    def _recorded(self) -> dict[str, list[str]]:
        """Return the hashes on record, or none if the record is absent or damaged."""
        try:
            return {
                name: list(digests)
                for name, digests in json.loads((self.path / RECORD).read_bytes()).items()
            }
        except (OSError, ValueError, TypeError, AttributeError):
            return {}

    def _record(self, digests: dict[str, list[str]]) -> None:
        """Put on record the hashes that each file may have."""
        write_text(self.path / RECORD, json.dumps(digests, indent=2) + "\n")


def _digest(path: Path) -> str:
    """Return the SHA-256 of a plain file. A link or a folder gets a text that is no hash."""
    digest = None if path.is_symlink() else file_hash(path)
    return digest or "not a plain file"
