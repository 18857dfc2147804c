"""Fingerprints identify the code and the libraries that made a result.

A result or a checkpoint is reused only while its fingerprint is unchanged. This module loads
without JAX.
"""

import ast
from collections.abc import Collection, Iterable, Iterator
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any

from stefan_eqx.errors import InputError
from stefan_eqx.solvers.method import Method

PACKAGE = Path(__file__).resolve().parents[1]
# These two only list what there is, so a new line in them changes no result.
LISTINGS = PACKAGE / "__init__.py", PACKAGE / "solvers" / "methods.py"
LIBRARIES = ("jax", "jaxlib", "equinox", "optax", "numpy", "scipy")

ModuleName = tuple[str, ...]
"""A module's dotted name, split at the dots."""


def syntax_hash(source: bytes) -> str:
    """Return a hash of Python source that ignores its comments, docstrings and layout."""
    return _parse(source)[0]


@cache
def source_hash(*parts: str) -> str:
    """Return a hash of the names and contents of some of the package's files and folders.

    `parts` are paths relative to the package. Dates do not count, and Python files count by their
    `syntax_hash`.
    """
    paths = {path for part in parts for path in (PACKAGE / part, *(PACKAGE / part).rglob("*"))}
    digest = sha256()
    for path in sorted(filter(_is_source, paths)):
        content = path.read_bytes()
        if path.suffix == ".py":
            content = syntax_hash(content).encode()
        digest.update(path.relative_to(PACKAGE).as_posix().encode() + sha256(content).digest())
    return digest.hexdigest()[:24]


@cache
def import_hash(*modules: str) -> str:
    """Return a hash of these modules and of all in the package that they import, however deep."""
    root = PACKAGE.parent
    first = [file for module in modules for file in module_files(root, module.split("."))]
    files = imported_files(first, root, within=(PACKAGE.name,), skipped=LISTINGS)
    return source_hash(*(file.relative_to(PACKAGE).as_posix() for file in files))


def imported_files(
    first: Iterable[Path], root: Path, within: ModuleName = (), skipped: Collection[Path] = ()
) -> list[Path]:
    """Return the files `first` and all under `root` that they import, directly or not, sorted.

    `root` is the folder in which absolute imports start. Only imports from the package `within`
    are followed, and the files in `skipped` are left out with all that only they import. The
    source is read and never run, so an import inside a function counts too.
    """
    found: set[Path] = set()
    waiting = set(first)
    while waiting:
        found |= waiting
        modules = {module for path in waiting for module in _imported_modules(path, root)}
        local = (module for module in modules if module[: len(within)] == within)
        waiting = {file for module in local for file in module_files(root, module)}
        waiting -= {*found, *skipped}
    return sorted(found)


def module_files(root: Path, module: Iterable[str]) -> list[Path]:
    """Return the files under `root` that may define a module, in Python's order of preference."""
    stem = root.joinpath(*module)
    candidates = stem / "__init__.py", stem.with_name(f"{stem.name}.py")
    return [path for path in candidates if path.is_file()]


def package_hash() -> str:
    """Return a hash of the bytes of all the package's modules.

    It is far quicker to find than a fingerprint, since nothing is parsed.
    """
    modules = (path for path in sorted(PACKAGE.rglob("*.py")) if path.is_file())
    return sha256(b"".join(path.read_bytes() for path in modules)).hexdigest()


@cache
def library_versions() -> dict[str, str]:
    """Return the installed version of each library that a result depends on."""
    return {name: version(name) for name in LIBRARIES}


def method_fingerprint(method: Method) -> dict[str, Any]:
    """Return a hash of the code that a method runs, and the libraries' versions.

    The table of methods imports by name, so one method's code is no part of another's fingerprint.
    """
    source = import_hash(method.train.partition(":")[0], "stefan_eqx.solution.solving")
    return {"source": source, "versions": library_versions()}


def _is_source(path: Path) -> bool:
    """Tell whether `path` is a file, and neither bytecode nor what an editor leaves behind."""
    is_leftover = path.name.startswith((".", "#")) or path.name.endswith((".pyc", "~"))
    return path.is_file() and not is_leftover and "__pycache__" not in path.parts


def _imported_modules(path: Path, root: Path) -> Iterator[ModuleName]:
    """Yield the modules that importing the file `path` may load, with their parent packages."""
    package = path.relative_to(root).parts[:-1]
    try:
        _, imports = _parse(path.read_bytes())
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{path} is not valid Python: {error}") from None
    for dots, name in [(0, package), *imports]:
        module = package[: len(package) + 1 - dots] + name if dots else name
        yield from (module[: end + 1] for end in range(len(module)))


@cache
def _parse(source: bytes) -> tuple[str, list[tuple[int, ModuleName]]]:
    """Return the hash of a module's syntax tree without its docstrings, and its imports.

    An import is its number of leading dots and a name. `from a import b` gives the name a.b, since
    b may be a module.
    """
    tree, imports = ast.parse(source), []
    for node in _statements(tree):
        if isinstance(node, ast.Import):
            imports += [(0, tuple(alias.name.split("."))) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            parent = node.module.split(".") if node.module else []
            imports += [(node.level, (*parent, alias.name)) for alias in node.names]
        elif isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef):
            node.body = [statement for statement in node.body if not _is_docstring(statement)]
    return sha256(ast.dump(tree).encode()).hexdigest(), imports


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """Walk the tree like `ast.walk`, but not into expressions, which are most of it."""
    yield node
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.expr):
            yield from _statements(child)


def _is_docstring(statement: ast.stmt) -> bool:
    """Tell whether a statement is a bare constant, such as a docstring."""
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)
