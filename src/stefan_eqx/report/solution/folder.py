"""An output folder in which only our own earlier files are ever replaced."""

import hashlib
import json
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from stefan_eqx.errors import InputError
from stefan_eqx.files import write_text

RECORD = ".stefan-eqx-written.json"  # for each file that we wrote, the hashes that it may have


class OutputFolder:
    """`names` are the files to be written, in the order in which they are to appear."""

    def __init__(self, path: Path, names: Sequence[str]) -> None:
        self.path, self.names = path, names

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Refuse now what would be refused after solving. Folders made here go again if nothing is put in them."""
        made: list[Path] = []
        try:
            try:
                made = [
                    folder
                    for folder in (self.path, *self.path.parents)
                    if not os.path.lexists(folder)
                ]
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
        """A scratch folder to write all the files in. They replace the earlier ones only once all are whole."""
        with tempfile.TemporaryDirectory(prefix=".stefan-eqx-partial-", dir=self.path) as scratch:
            yield Path(scratch)
            old, new = (
                self._own_files(),
                {name: _digest(Path(scratch, name)) for name in self.names},
            )
            # Whenever this is cut short, the record covers what is there, and the files of two runs never mix.
            self._record(
                {name: [new[name], *([old[name]] if name in old else [])] for name in self.names}
            )
            for name in reversed(old):
                (self.path / name).unlink()
            for name in self.names:
                Path(scratch, name).replace(self.path / name)
            self._record({name: [digest] for name, digest in new.items()})

    def _own_files(self) -> dict[str, str]:
        """The hash of each file that is to be replaced. A file that was edited since is no longer ours."""
        recorded = self._recorded()
        present = {
            name: _digest(self.path / name)
            for name in self.names
            if os.path.lexists(self.path / name)
        }
        if foreign := [
            name for name, digest in present.items() if digest not in recorded.get(name, ())
        ]:
            raise InputError(
                f"--out {self.path}: solve would replace {', '.join(foreign)}, which it did not write, or which "
                "changed since. Nothing was touched. Choose another folder, or move what is in the way"
            )
        return present

    def _recorded(self) -> dict[str, list[str]]:
        try:
            return {
                name: list(digests)
                for name, digests in json.loads((self.path / RECORD).read_bytes()).items()
            }
        except (OSError, ValueError, TypeError, AttributeError):
            return {}

    def _record(self, digests: dict[str, list[str]]) -> None:
        write_text(self.path / RECORD, json.dumps(digests, indent=2) + "\n")


def _digest(path: Path) -> str:
    if path.is_symlink() or not path.is_file():
        return "not a plain file"
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
