"""What was understood of a file that a problem names."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Account:
    file: str
