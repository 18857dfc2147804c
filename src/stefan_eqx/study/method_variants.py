"""A study's methods are built in, or are variants that inherit settings by `like`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from stefan_eqx.solvers.methods import METHODS
from stefan_eqx.study.config import Config, check_name, refuse, unknown_name, validate

# The paper uses this method for one experiment, so it runs only where it is named.
ON_REQUEST = "adam-adaptive"


@dataclass(frozen=True, kw_only=True)
class Variant:
    """A variant is a method as one experiment runs it: a built-in `solver` and all its settings."""

    name: str
    solver: str
    settings: dict[str, Any]
    is_named: bool
    """Whether the experiment names it. Otherwise it runs only if it can solve the problem."""


def variants(config: Config, experiment: str, overrides: Mapping[str, Any]) -> list[Variant]:
    """Return an experiment's methods, with their settings checked.

    `overrides` is the part of the configuration that came from the command line.
    """
    entry = config.experiments[experiment]
    section = "methods" if entry.methods else "also"
    named = entry.methods or entry.also or {}
    found = []
    common = [] if entry.methods else [name for name in config.methods if name != ON_REQUEST]
    for name in in_order([*named, *common]):
        # An experiment's setting beats the method's, unless the method's alone came from the
        # command line.
        outranked = _keys_at(overrides, "methods", name)
        outranked -= _keys_at(overrides, "experiments", experiment, section, name)
        own = {key: value for key, value in named.get(name, {}).items() if key not in outranked}
        key = f"experiments.{experiment}.{section}" if name in named else "methods"
        solver, settings = resolve(config, key, name, own)
        found.append(Variant(name=name, solver=solver, settings=settings, is_named=name in named))
    return found


def resolve(
    config: Config, key: str, name: str, own: Mapping[str, Any], heirs: tuple[str, ...] = ()
) -> tuple[str, dict[str, Any]]:
    """Return the built-in method behind `name`, and its checked settings.

    The study's settings override those inherited, and `own` overrides both. `key` is the place in
    the configuration that an error names. `heirs` are the variants whose `like` has led here.
    """
    check_name(key, name)
    stated = {**config.methods.get(name, {}), **own}
    like, solver = stated.pop("like", None), name
    inherited: dict[str, Any] = {}
    known = in_order([*METHODS, *config.methods])
    if name in METHODS and like is not None:
        raise refuse(
            f"{key}.{name}.like", f"{name} is built in. Give your variant a name of its own."
        )
    if name not in METHODS:
        if like is None:
            cause = unknown_name(name, "method", [each for each in known if each != name])
            raise refuse(key, f"{cause} A method of your own needs `like`, such as `like: adam`.")
        if like not in known:
            raise refuse(f"{key}.{name}.like", unknown_name(str(like), "method", known))
        if like in (*heirs, name):
            raise refuse(
                f"{key}.{name}.like", f"goes in a circle: {', '.join([*heirs, name, like])}."
            )
        solver, inherited = resolve(config, "methods", like, {}, (*heirs, name))
    model = METHODS[solver].settings
    for setting, value in stated.items():
        field = model.model_fields.get(setting)
        if field and isinstance(value, bool) and field.annotation is not bool:
            raise refuse(f"{key}.{name}.{setting}", f"should be a number, not {value}.")
    return solver, validate(model, inherited | stated, f"{key}.{name}.").model_dump(mode="json")


def in_order(names: Iterable[str]) -> list[str]:
    """Return each name once: the built-in methods in their table's order, then the rest sorted."""
    present = set(names)
    return [name for name in METHODS if name in present] + sorted(present - METHODS.keys())


def _keys_at(section: Any, *path: str) -> set[str]:
    """Return the keys that nested mappings have at `path`, or none if it leads nowhere."""
    for key in path:
        section = section.get(key) if isinstance(section, Mapping) else None
    return set(section or ())
