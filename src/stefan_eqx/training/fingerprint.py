"""What a result depends on besides its problem and settings: the solver's code and its libraries. No JAX."""

from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).resolve().parents[1]
SOLVER = ("problem", "model", "physics", "training")
LIBRARIES = ("jax", "jaxlib", "equinox", "optax", "numpy", "scipy")


@cache
def source_hash(*parts: str) -> str:
    """A hash of the names and contents of these files and folders of the package, whatever their dates."""
    paths = {path for part in parts for path in (PACKAGE / part, *(PACKAGE / part).rglob("*")) if path.is_file()}
    digest = sha256()
    for path in sorted(paths):
        if not (path.name.startswith((".", "#")) or path.name.endswith((".pyc", "~")) or "__pycache__" in path.parts):
            digest.update(path.relative_to(PACKAGE).as_posix().encode() + sha256(path.read_bytes()).digest())
    return digest.hexdigest()


def library_versions() -> dict[str, str]:
    return {name: version(name) for name in LIBRARIES}


def solver_fingerprint() -> dict[str, Any]:
    return {"source": source_hash(*SOLVER), "versions": library_versions()}
