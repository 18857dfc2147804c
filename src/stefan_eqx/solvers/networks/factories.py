"""A user's own network or optimiser: finding its factory, the files that it depends on, and checking what it makes.

Loads without JAX, so that the workflow can plan with it.
"""

import ast
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from hashlib import sha256
from importlib import import_module, invalidate_caches
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from stefan_eqx.errors import InputError, suggest
from stefan_eqx.problem.definition import Problem
from stefan_eqx.solvers.checkpoint import Checkpoint
from stefan_eqx.solvers.fingerprint import syntax_hash
from stefan_eqx.solvers.method import Settings

_modules: dict[tuple[Path, str], ModuleType] = {}
_brought_in: list[str] = []


def references(settings: Settings) -> list[str]:
    """The factories that the settings of any method name."""
    return [
        reference for key in ("network", "optimiser") if (reference := getattr(settings, key, None))
    ]


def source_files(reference: str) -> list[Path]:
    """The file that defines a factory, and every module beside it that it imports, directly or not."""
    first, root = _locate(reference)
    found, waiting = set(), {first}
    while waiting:
        found |= waiting
        waiting = {file for path in waiting for file in _local_imports(path, root)} - found
    return sorted(found)


def factory_hash(reference: str) -> str:
    """Return a hash of the code behind a factory, which a comment does not change."""
    return sha256(
        "".join(syntax_hash(path.read_bytes()) for path in source_files(reference)).encode()
    ).hexdigest()


def tied_to_factories(checkpoint: Checkpoint, settings: Settings) -> Checkpoint:
    """`checkpoint`, but not to be resumed once a file of the user's has changed."""
    checkpoint.origins += map(factory_hash, references(settings))
    return checkpoint


def load_factory(reference: str) -> Callable[..., Any]:
    """Run the file that `reference` names, unless it has run as it now is, and return the function."""
    (path, root), (home, _, name) = _locate(reference), reference.rpartition(":")
    key = path, factory_hash(reference)
    if key not in _modules:
        with (
            blamed(reference, "could not be imported"),
            _importing_from(root, source_files(reference)),
        ):
            _modules[key] = _run(path, key[1]) if home.endswith(".py") else import_module(home)
    if not callable(factory := getattr(_modules[key], name, None)):
        functions = [word for word, value in vars(_modules[key]).items() if callable(value)]
        raise InputError(f"{reference}: {home} has no function {name}. {suggest(name, functions)}")
    return factory


def check_factories(problem: Problem, settings: Settings) -> None:
    """Make all that `settings` asks of the user's factories for `problem`. An InputError names one that fails."""
    if references(settings):
        # By name, so that planning loads no JAX, and no method's code joins another's fingerprint.
        trainer = "adam" if hasattr(settings, "optimiser") else "natural_gradient"
        import_module(f"{__package__}.{trainer}.driver").rehearse(problem, settings)


@contextmanager
def blamed(reference: str, fault: str) -> Iterator[None]:
    """Turn whatever the user's code raises into an InputError that names it."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"{reference} {fault}: {type(error).__name__}: {cause}") from error


def _locate(reference: str) -> tuple[Path, Path]:
    """The factory's file, and the folder from which its own imports are found."""
    home = reference.rpartition(":")[0]
    if home.endswith(".py"):
        if not (path := Path(home).resolve()).is_file():
            raise InputError(f"{reference}: there is no file {home} in {Path.cwd()}")
        return path, path.parent
    top, *inner = home.split(".")
    invalidate_caches()
    spec = PathFinder.find_spec(top, [str(Path.cwd()), *sys.path])
    for finder in sys.meta_path:  # An editable install may have a finder of its own.
        spec = spec or finder.find_spec(top, None)
    places = [] if spec is None else spec.submodule_search_locations or [spec.origin or ""]
    for root in (Path(place).resolve().parent for place in places):
        if files := _module_file(root.joinpath(top, *inner)):
            return files[0], root
    raise InputError(
        f"{reference}: there is no Python module {home}. For a file, write its name with .py"
    )


def _module_file(stem: Path) -> list[Path]:
    return [
        path for path in (stem / "__init__.py", stem.parent / f"{stem.name}.py") if path.is_file()
    ]


def _local_imports(path: Path, root: Path) -> Iterator[Path]:
    """Among installed packages, only the file's own package counts as local."""
    own = (
        root / path.relative_to(root).parts[0]
        if root.name in ("site-packages", "dist-packages")
        else root
    )
    try:
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{path} is not valid Python: {error}") from None
    stems = [path.parent]
    for node in nodes:
        if isinstance(node, ast.Import):
            stems += [root.joinpath(*alias.name.split(".")) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = path.parents[node.level - 1] if 0 < node.level <= len(path.parents) else root
            stems += [
                base.joinpath(*(node.module or "").split("."), alias.name) for alias in node.names
            ]
    for module in {part for stem in stems for part in (stem, *stem.parents)} - {root}:
        if module.is_relative_to(own):
            yield from _module_file(module)


@contextmanager
def _importing_from(root: Path, files: list[Path]) -> Iterator[None]:
    """Modules that an earlier factory brought in are forgotten, as they may have changed or lie in another folder."""
    for name in _brought_in:
        sys.modules.pop(name, None)
    before, writes_bytecode = set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, str(root))
    sys.dont_write_bytecode = (
        True  # Cached bytecode goes by dates, and overlooks an edit within the second.
    )
    invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(str(root))
        sys.dont_write_bytecode = writes_bytecode
        new = set(sys.modules) - before
        _brought_in[:] = [
            name for name in new if Path(getattr(sys.modules[name], "__file__", "") or "") in files
        ]


def _run(path: Path, digest: str) -> ModuleType:
    module = ModuleType(f"{path.stem}_{digest[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = (
        module  # Dataclasses, and so Equinox modules, look their module up there.
    )
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module
