"""The study's configuration: its keys, their types, and messages that name what is wrong."""

import re
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Annotated, Any, Literal, TypeVar, get_args

import yaml
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from stefan_eqx.errors import InputError, quote, suggest

Given = Literal["initial", "boundaries", "final", "front", "measurements"]
GIVEN: tuple[str, ...] = get_args(Given)
NAME = r"[A-Za-z0-9][A-Za-z0-9_.-]{0,79}"
Model = TypeVar("Model", bound=BaseModel)


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _as_list(value: Any) -> Any:
    return [str(each) for each in value] if isinstance(value, list | tuple) else [str(value)]


def _by_name(value: Any) -> Any:
    """Names alone, or with nothing after the colon, stand for names with no settings."""
    if isinstance(value, str | list):
        return {name: {} for name in _as_list(value)}
    if isinstance(value, Mapping):
        return {str(name): {} if entry is None else entry for name, entry in value.items()}
    return value


def _experiments(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {
            str(name): {"problem": entry} if isinstance(entry, str) else entry
            for name, entry in value.items()
        }
    return value


Number = BeforeValidator(_not_boolean)
Some = Field(min_length=1)
Ascending = AfterValidator(lambda values: sorted(set(values)))
Names = Annotated[list[str], Some, BeforeValidator(_as_list)]
Methods = Annotated[dict[str, dict[str, Any]], Some, BeforeValidator(_by_name)]
Seeds = Annotated[list[Annotated[int, Field(ge=0, lt=2**31), Number]], Some, Ascending]
Sizes = Annotated[list[Annotated[int, Field(ge=1, le=1_000_000), Number]], Some, Ascending]
Levels = Annotated[
    list[Annotated[float, Field(ge=0), Number, AfterValidator(abs)]], Some, Ascending
]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class ExperimentConfig(Section):
    problem: str = Field(description="The problem file, relative to the working directory")
    given: list[Given] | None = Field(
        default=None, description="What the solver may see; else all that the file states"
    )
    measurements: Sizes | None = Field(default=None, description="Sizes of the data sets to draw")
    noise: Levels | None = Field(
        default=None, description="Deviations of the noise, as shares of the largest |u|"
    )
    unknown: dict[str, Annotated[float, Number]] = Field(
        default={}, description="Constants to infer, with guesses"
    )
    methods: Methods | None = Field(
        default=None, description="The methods to run, with settings of their own"
    )
    also: Methods | None = Field(
        default=None, description="Methods to run beside the study's, unless it has `methods`"
    )


class Only(Section):
    experiments: Names | None = Field(default=None, description="Run these experiments alone")
    methods: Names | None = Field(default=None, description="Run these methods alone")


class Config(Section):
    seeds: Seeds = Field(
        default=[0], description="Each seed draws its own data sets and initial weights"
    )
    methods: Methods = Field(
        description="The methods to run, with their settings. One of your own has `like`"
    )
    experiments: Annotated[dict[str, ExperimentConfig], Some, BeforeValidator(_experiments)] = (
        Field(description="The experiments, by name")
    )
    only: Only | None = Field(default=None, description="Narrows the run")


def refuse(key: str, cause: str) -> InputError:
    return InputError(f"configuration key {key}: {cause}")


def check_name(key: str, name: str) -> None:
    """A name becomes part of a path."""
    if not re.fullmatch(NAME, name):
        raise refuse(
            f"{key}.{name}", "a name has up to 80 letters, digits, and after the first - _ or ."
        )


def unknown_name(name: str, kind: str, allowed: Collection[str]) -> str:
    hint = suggest(name, allowed) + " " if get_close_matches(name.casefold(), allowed) else ""
    return f"unknown {kind} {quote(name)}. {hint}Allowed: {', '.join(allowed) or 'none'}."


def validate(model: type[Model], raw: Any, prefix: str = "") -> Model:
    """`raw`, checked and converted: YAML reads 1e-3 as text, and so does `--config`."""
    try:
        return model.model_validate(raw)
    except ValidationError as error:
        # An unknown key comes first: it is usually a misspelling of the key that is then missing.
        fault = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    place = [part for part in fault["loc"] if isinstance(part, str)]
    key = prefix + ".".join(place)
    if fault["type"] == "extra_forbidden":
        section = model if len(place) == 1 else Only if place[0] == "only" else ExperimentConfig
        raise refuse(key, unknown_name(place[-1], "key", section.model_fields))
    causes = {
        "missing": "is missing",
        "too_short": "should not be empty",
        "list_type": f"should be a list in brackets, not {fault['input']!r}",
        "dict_type": f"should be a mapping of keys to values, not {fault['input']!r}",
        "model_type": f"should be a mapping of keys to values, not {fault['input']!r}",
    }
    general = fault["msg"].removeprefix("Input ").removeprefix("Value error, ")
    general += "" if ", not " in general else f", not {fault['input']!r}"
    raise refuse(key, causes.get(fault["type"], general) + ".")


if __name__ == "__main__":
    print(yaml.safe_dump(Config.model_json_schema(), sort_keys=False), end="")
