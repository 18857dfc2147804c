"""The methods of a configuration: built-in ones, and a researcher's variants that are `like` another."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from stefan_eqx.solvers.methods import METHODS
from stefan_eqx.study.config import Config, check_name, refuse, unknown_name, validate

ON_REQUEST = (
    "adam-adaptive"  # the paper uses it for one experiment, so it runs only where it is named
)


@dataclass(frozen=True, kw_only=True)
class Variant:
    """A method as one experiment runs it: the built-in `solver`, with all of its settings."""

    name: str
    solver: str
    settings: dict[str, Any]
    is_named: bool
    """Whether the experiment asks for it by name. Otherwise it runs only if it can solve the problem."""


def variants(config: Config, experiment: str, overrides: Mapping[str, Any]) -> list[Variant]:
    """The experiment's methods, checked. `overrides` is the part of the configuration from the command line."""
    entry = config.experiments[experiment]
    section = "methods" if entry.methods else "also"
    named = entry.methods or entry.also or {}
    found = []
    for name in in_order(
        [*named, *(each for each in config.methods if not entry.methods and each != ON_REQUEST)]
    ):
        # An experiment's setting beats the method's, unless the method's alone came from the command line.
        outranked = _keys(overrides, "methods", name) - _keys(
            overrides, "experiments", experiment, section, name
        )
        own = {key: value for key, value in named.get(name, {}).items() if key not in outranked}
        key = f"experiments.{experiment}.{section}" if name in named else "methods"
        solver, settings = resolve(config, key, name, own)
        found.append(Variant(name=name, solver=solver, settings=settings, is_named=name in named))
    return found


def resolve(
    config: Config, key: str, name: str, own: Mapping[str, Any], heirs: tuple[str, ...] = ()
) -> tuple[str, dict[str, Any]]:
    """The built-in method behind `name`, and its settings: those inherited, then the study's, then `own`."""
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
            remedy = "A method of your own needs `like`, such as `like: adam`."
            raise refuse(
                key,
                f"{unknown_name(name, 'method', [each for each in known if each != name])} {remedy}",
            )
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
    """Each name once: the built-in methods as their table has them, and then the others by the alphabet."""
    present = set(names)
    return [name for name in METHODS if name in present] + sorted(present - METHODS.keys())


def _keys(section: Any, *path: str) -> set[str]:
    for key in path:
        section = section.get(key) if isinstance(section, Mapping) else None
    return set(section or ())
