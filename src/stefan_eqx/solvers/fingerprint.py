"""What a result depends on besides its problem and settings: the code that made it, and the libraries. No JAX."""

import ast
from collections.abc import Iterable
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any

from stefan_eqx.solvers.method import Method

PACKAGE = Path(__file__).resolve().parents[1]
TABLE = PACKAGE / "solvers" / "methods.py"  # A new line there changes no result.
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


def import_hash(*modules: str) -> str:
    """A hash of these modules of the package, and of every other that they import, directly or not."""
    found: set[Path] = set()
    waiting = _files(modules)
    while waiting:
        found |= waiting
        waiting = set().union(*map(_imports, waiting)) - found - {TABLE}
    return source_hash(*sorted(path.relative_to(PACKAGE).as_posix() for path in found))


@cache
def library_versions() -> dict[str, str]:
    return {name: version(name) for name in LIBRARIES}


@cache
def method_fingerprint(method: Method) -> dict[str, Any]:
    """The table of methods imports by name, so one method's code is no part of another's fingerprint."""
    source = import_hash(method.train.partition(":")[0], "stefan_eqx.solution.solving")
    return {"source": source, "versions": library_versions()}


@cache
def _imports(path: Path) -> set[Path]:
    modules = []
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            modules += [f"{node.module}", *(f"{node.module}.{alias.name}" for alias in node.names)]
    return _files(modules)


def _files(modules: Iterable[str]) -> set[Path]:
    stems = [PACKAGE.joinpath(*module.split(".")[1:]) for module in modules if module.startswith("stefan_eqx.")]
    return {path for stem in stems for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.is_file()}
