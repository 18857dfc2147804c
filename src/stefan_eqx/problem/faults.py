"""Saying what is wrong with an input, and where."""

from stefan_eqx.errors import InputError, quote

Key = tuple[str | int, ...]


class Fault(InputError):
    """What is wrong under one key of a problem file. The reader adds the file and the line."""

    def __init__(self, key: Key, cause: str) -> None:
        super().__init__(cause)
        self.key = key


def spell(key: Key) -> str:
    """A key as users write of it: phases[0].initial."""
    parts = (f"[{part}]" if isinstance(part, int) else "." + quote(part)[1:-1] for part in key)
    return "".join(parts).removeprefix(".")
