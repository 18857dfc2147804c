"""This module turns the configuration's methods into variants, each with its settings checked.

A method is built in, or is `like` another, or names a `solver` or a `command` of the user's. A list
among its settings or options is a sweep, which makes a variant for each value.
"""

import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Any

from stefan_eqx.files import digest
from stefan_eqx.solvers.methods import EVERY_METHOD, METHODS, OUTSIDE, in_order
from stefan_eqx.study.config import (
    LONGEST_NAME,
    Config,
    ExperimentConfig,
    check_name,
    refuse,
    unknown_name,
    validate,
)
from stefan_eqx.study.manifest import number_text

# The paper uses this method for one experiment, so it runs only where it is named.
ON_REQUEST = "adam-adaptive"
MOST_VARIANTS = 1000
"""A sweep of more variants than this is taken for a mistake."""


@dataclass(frozen=True, kw_only=True)
class Variant:
    """A variant is a method as one experiment runs it: a `solver` and the settings that count."""

    name: str
    family: str
    """The method's name in the configuration, which all variants of a sweep share."""
    swept: dict[str, Any]
    """The value that it takes from each list."""
    solver: str
    settings: dict[str, Any]
    is_named: bool = False
    """Whether the experiment names it. Otherwise it runs only if it can solve the problem."""


def study_variants(config: Config) -> list[Variant]:
    """Return the variants of all the study's methods, whether or not any experiment runs them."""
    return [each for name in config.methods for each in _variants(config, "methods", name, {})]


def experiment_variants(
    config: Config, experiment: str, overrides: Mapping[str, Any]
) -> list[Variant]:
    """Return the variants that an experiment runs.

    `overrides` is the part of the configuration that came from the command line.
    """
    entry = config.experiments[experiment]
    section = "methods" if entry.methods else "also"
    named = entry.methods or entry.also or {}
    found: dict[str, Variant] = {}
    common = [] if entry.methods else [name for name in config.methods if name != ON_REQUEST]
    for name in in_order([*named, *common]):
        # An experiment's setting beats the method's, unless the method's alone came from the
        # command line.
        outranked = _keys_at(overrides, "methods", name)
        outranked -= _keys_at(overrides, "experiments", experiment, section, name)
        own = {key: value for key, value in named.get(name, {}).items() if key not in outranked}
        key = f"experiments.{experiment}.{section}" if name in named else "methods"
        for variant in _variants(config, key, name, own, is_named=name in named):
            if variant.name in found:
                raise refuse(f"{key}.{name}", f"two methods have the name {variant.name}.")
            found[variant.name] = variant
    return list(found.values())


def swept_experiments(config: Config) -> Iterator[tuple[str, str, ExperimentConfig]]:
    """Yield each experiment's name, its name in the configuration, and its entry there.

    An entry with lists among its `constants` makes an experiment for each combination.
    """
    names: set[str] = set()
    for family, entry in config.experiments.items():
        check_name("experiments", family)
        stated = {name: _typed(values) for name, values in entry.constants.items()}
        for swept, constants in _sweep(f"experiments.{family}.constants", stated):
            if (name := variant_name(family, swept)) in names:
                raise refuse(f"experiments.{family}", f"two experiments have the name {name}.")
            names.add(name)
            yield name, family, entry.model_copy(update={"constants": constants})


def _variants(
    config: Config, key: str, name: str, own: Mapping[str, Any], *, is_named: bool = False
) -> Iterator[Variant]:
    """Yield a method's variants, without the settings that have no effect.

    `own` overrides the study's settings. `key` is the place in the configuration that an error
    names.
    """
    for variant in _checked_sweep(config, key, name, own, *_inherited(config, key, name, own, ())):
        yield replace(variant, is_named=is_named)


def _checked_sweep(
    config: Config,
    key: str,
    name: str,
    own: Mapping[str, Any],
    solver: str,
    stated: Mapping[str, Any],
) -> Iterator[Variant]:
    """Yield the variants of a method whose `solver` and `stated` settings have been inherited."""
    model, written = EVERY_METHOD[solver].settings, {**config.methods.get(name, {}), **own}
    for swept, chosen in _sweep(f"{key}.{name}", stated):
        for setting, value in chosen.items():
            field = model.model_fields.get(setting)
            if field and isinstance(value, bool) and field.annotation is not bool:
                raise refuse(f"{key}.{name}.{setting}", f"should be a number, not {value}.")
        settings = validate(model, chosen, f"{key}.{name}.")
        for setting, cause in (idle := settings.idle()).items():
            if setting.partition(".")[0] in written:
                _warn_once(f"The setting {setting} of {name} has no effect: {cause}.")
        values = settings.model_dump(mode="json", exclude=set(idle))
        # A list of settings holds text where it came from the command line.
        swept = {part: values.get(part, v) if part in chosen else v for part, v in swept.items()}
        yield Variant(
            name=variant_name(name, swept),
            family=name,
            swept=swept,
            solver=solver,
            settings=values,
        )


def _inherited(
    config: Config, key: str, name: str, own: Mapping[str, Any], heirs: tuple[str, ...]
) -> tuple[str, dict[str, Any]]:
    """Return the solver behind a method, and its stated settings over those that it inherits.

    `heirs` are the methods whose `like` has led here.
    """
    check_name(key, name)
    stated = _merged(config.methods.get(name, {}), own)
    like, known = stated.pop("like", None), in_order([*METHODS, *config.methods])
    outside = [word for word in OUTSIDE if word in stated]
    if name in METHODS and (like is not None or outside):
        raise refuse(
            f"{key}.{name}.{outside[0] if outside else 'like'}",
            f"{name} is built in. Give your variant a name of its own.",
        )
    if name in METHODS:
        return name, stated
    if len(outside) > 1:
        raise refuse(f"{key}.{name}", "has both `solver` and `command`. Keep one.")
    if like is None and outside:
        return outside[0], stated
    if like is None:
        cause = unknown_name(name, "method", [each for each in known if each != name])
        needs = "`like`, such as `like: adam`, or a `solver` or a `command`"
        raise refuse(key, f"{cause} A method of your own needs {needs}.")
    if like not in known:
        raise refuse(f"{key}.{name}.like", unknown_name(str(like), "method", known))
    if like in (*heirs, name):
        raise refuse(f"{key}.{name}.like", f"goes in a circle: {', '.join([*heirs, name, like])}.")
    # A fault in what is inherited is named where it stands.
    solver, inherited = _inherited(config, "methods", like, {}, (*heirs, name))
    list(_checked_sweep(config, "methods", like, {}, solver, inherited))
    return solver, _merged(inherited, stated)


def _merged(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
    """Return the `first` settings with the `second` in their place, option by option too."""
    options = [each.get("options") for each in (first, second)]
    if isinstance(options[0], Mapping) and isinstance(options[1], Mapping):
        return {**first, **second, "options": {**options[0], **options[1]}}
    return {**first, **second}


def _sweep(key: str, stated: Mapping[str, Any]) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Yield each combination of the lists' values, and the settings with those in their place."""
    options = _typed(stated["options"]) if isinstance(stated.get("options"), Mapping) else {}
    lists = {
        name: values
        for name, values in [*stated.items(), *options.items()]
        if isinstance(values, list) and name != "options"
    }
    count = 1
    for name, values in lists.items():
        if not values or len(set(map(repr, values))) < len(values):
            raise refuse(key, f"the list of {name} must have values, and each only once.")
        if name in stated and name in options:
            raise refuse(key, f"{name} is a setting and an option, so it cannot be swept.")
        if (count := count * len(values)) > MOST_VARIANTS:
            raise refuse(key, f"its lists make over {MOST_VARIANTS:,} variants.")
    for combination in product(*lists.values()):
        swept = dict(zip(lists, combination, strict=True))
        chosen = {name: swept.get(name, value) for name, value in stated.items()}
        if options:
            chosen["options"] = {name: swept.get(name, value) for name, value in options.items()}
        yield swept, chosen


def _typed(value: Any) -> Any:
    """Return options with numbers and truth values in place of their text.

    YAML reads 1e-3 as text, and `--config` reads everything so.
    """
    if isinstance(value, Mapping):
        return {str(name): _typed(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_typed, value))
    if not isinstance(value, str):
        return value
    if re.fullmatch(r"[-+]?(0|[1-9]\d*)", value):
        return int(value)
    if re.fullmatch(r"[-+]?(\d+\.\d*|\.\d+|\d+(?=[eE]))([eE][-+]?\d+)?", value):
        return float(value)
    return {"true": True, "false": False}.get(value.lower(), value)


def variant_name(family: str, swept: Mapping[str, Any]) -> str:
    """Return a name such as elm-features-100. A hash stands for what no name can spell."""
    words = [family]
    for option, value in swept.items():
        words += [option, number_text(value) if isinstance(value, float) else str(value)]
    name = "-".join(words)
    spelled = re.sub(r"[^A-Za-z0-9_.-]+", "_", name)
    if spelled == name and len(name) <= LONGEST_NAME:
        return name
    return f"{spelled[: LONGEST_NAME - 7].rstrip('_')}-{digest(repr(swept))[:6]}"


@cache
def _warn_once(message: str) -> None:
    """Log a warning, unless it has been given for another experiment."""
    logging.getLogger("stefan_eqx").warning("%s", message)


def _keys_at(section: Any, *path: str) -> set[str]:
    """Return the keys that nested mappings have at `path`, or none if it leads nowhere."""
    for key in path:
        section = section.get(key) if isinstance(section, Mapping) else None
    return set(section or ())
