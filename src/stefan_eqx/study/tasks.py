"""A task is one result to make: a training, a run's scores, a table. Its receipt tells whether it is up to date.

The specification holds all that the result depends on. The receipt repeats it, with a hash of each file that was
written. So neither the files' dates nor Snakemake's own records have a say.
"""

import json
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any

from stefan_eqx.files import write_text


@dataclass(frozen=True, kw_only=True)
class Task:
    """`name` is KIND/WHAT, as in train/1d1p-direct/adam/seed0. `needs` names the tasks whose results it reads."""

    name: str
    spec: dict[str, Any]
    outputs: list[str]
    receipt: str
    needs: list[str]
    group: str = "all"
    """Tasks of one kind and group may share a process, and with it their start-up and compiled code."""
    seconds: float = 0.0
    """A rough guess at its duration, for ordering, batching and the time left."""

    @property
    def kind(self) -> str:
        return self.name.partition("/")[0]

    @property
    def subject(self) -> str:
        return self.name.partition("/")[2]

    def is_current(self) -> bool:
        try:
            return Path(self.receipt).read_bytes() == self._receipt_text().encode()
        except (FileNotFoundError, NotADirectoryError):
            return False

    def write_receipt(self) -> None:
        write_text(Path(self.receipt), self._receipt_text())

    def _receipt_text(self) -> str:
        hashes = {path: sha256(Path(path).read_bytes()).hexdigest() for path in self.outputs}
        return canonical({**self.spec, "sha256": hashes})


def canonical(content: Any) -> str:
    return json.dumps(content, sort_keys=True, separators=(",", ":"), allow_nan=False) + "\n"


def digest(content: Any) -> str:
    return sha256(canonical(content).encode()).hexdigest()[:24]


def read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))
