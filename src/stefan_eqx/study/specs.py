"""How the workflow knows exactly which jobs to run again, whatever the files' dates and Snakemake's own records say.

A job's specification holds all that its result depends on. It is stored under its own hash, so it never changes
beneath a running job. A finished job leaves a copy as its receipt, and is current while the two are equal.
"""

import hashlib
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from stefan_eqx.files import write_text
from stefan_eqx.study.layout import SPECS


@dataclass(frozen=True)
class Job:
    spec: str
    receipt: str
    current: bool
    needs: list[str] = field(default_factory=list)
    outputs: list[str] = field(default_factory=list)
    arguments: list[str] = field(default_factory=list)
    priority: int = 0


def canonical(content: Any) -> str:
    return json.dumps(content, sort_keys=True, separators=(",", ":"), allow_nan=False) + "\n"


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))


def store(text: str, suffix: str = ".json") -> Path:
    path = SPECS / (digest(text) + suffix)
    if not _holds(path, text):
        write_text(path, text)
    return path


def specify(content: dict[str, Any], receipt: Path, **details: Any) -> Job:
    text = canonical(content)
    spec, current = store(text), _holds(receipt, text)
    if not current:
        spec.touch()  # newer than any output, also where an earlier configuration left this file
    return Job(spec.as_posix(), receipt.as_posix(), current, **details)


def _holds(path: Path, text: str) -> bool:
    try:
        return path.read_bytes() == text.encode()
    except FileNotFoundError:
        return False
