"""What a result depends on besides its problem and settings: the code that made it, and the libraries. No JAX."""

import ast
from collections.abc import Iterable, Iterator
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any

from stefan_eqx.solvers.method import Method

PACKAGE = Path(__file__).resolve().parents[1]
TABLE = PACKAGE / "solvers" / "methods.py"  # A new line there changes no result.
LIBRARIES = ("jax", "jaxlib", "equinox", "optax", "numpy", "scipy")


def syntax_hash(source: bytes) -> str:
    """Return a hash of Python source that its comments, docstrings and layout do not change."""
    return _analysed(source)[0]


@cache
def source_hash(*parts: str) -> str:
    """Return a hash of the names and contents of these files and folders of the package, whatever their dates."""
    paths = {
        path
        for part in parts
        for path in (PACKAGE / part, *(PACKAGE / part).rglob("*"))
        if path.is_file()
    }
    digest = sha256()
    for path in sorted(paths):
        if not (
            path.name.startswith((".", "#"))
            or path.name.endswith((".pyc", "~"))
            or "__pycache__" in path.parts
        ):
            content = (
                syntax_hash(path.read_bytes()).encode()
                if path.suffix == ".py"
                else path.read_bytes()
            )
            digest.update(path.relative_to(PACKAGE).as_posix().encode() + sha256(content).digest())
    return digest.hexdigest()[:24]


@cache
def import_hash(*modules: str) -> str:
    """Return a hash of these modules of the package, and of every other that they import, directly or not."""
    found: set[Path] = set()
    waiting = _files(modules)
    while waiting:
        found |= waiting
        waiting = set().union(*map(_imports, waiting)) - found - {TABLE}
    return source_hash(*sorted(path.relative_to(PACKAGE).as_posix() for path in found))


def package_hash() -> str:
    """Return a hash of the bytes of all the package's modules. It is far quicker to find than a fingerprint."""
    modules = (path for path in sorted(PACKAGE.rglob("*.py")) if path.is_file())
    return sha256(b"".join(path.read_bytes() for path in modules)).hexdigest()


@cache
def library_versions() -> dict[str, str]:
    return {name: version(name) for name in LIBRARIES}


def method_fingerprint(method: Method) -> dict[str, Any]:
    """The table of methods imports by name, so one method's code is no part of another's fingerprint."""
    source = import_hash(method.train.partition(":")[0], "stefan_eqx.solution.solving")
    return {"source": source, "versions": library_versions()}


@cache
def _analysed(source: bytes) -> tuple[str, list[str]]:
    """Return the hash of a module's syntax tree without its docstrings, and the names that it imports."""
    tree, modules = ast.parse(source), []
    for node in _statements(tree):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            modules += [f"{node.module}", *(f"{node.module}.{alias.name}" for alias in node.names)]
        elif isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef):
            node.body = [statement for statement in node.body if not _is_docstring(statement)]
    return sha256(ast.dump(tree).encode()).hexdigest(), modules


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """Walk the tree like `ast.walk`, but not into expressions, which are most of it."""
    yield node
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.expr):
            yield from _statements(child)


def _is_docstring(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


@cache
def _imports(path: Path) -> set[Path]:
    return _files(_analysed(path.read_bytes())[1])


def _files(modules: Iterable[str]) -> set[Path]:
    stems = [
        PACKAGE.joinpath(*module.split(".")[1:])
        for module in modules
        if module.startswith("stefan_eqx.")
    ]
    return {
        path
        for stem in stems
        for path in (stem.with_suffix(".py"), stem / "__init__.py")
        if path.is_file()
    }
