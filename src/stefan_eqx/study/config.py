"""This module defines the keys of the study's configuration, and refuses wrong values.

`python -m stefan_eqx.study.config` prints the configuration's JSON schema, as YAML.
"""

import re
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Annotated, Any, Literal, TypeVar, get_args

import yaml
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from stefan_eqx.errors import InputError, Key, quote, suggest, validation_faults

Given = Literal["initial", "boundaries", "final", "front", "measurements"]
GIVEN: tuple[str, ...] = get_args(Given)
LONGEST_NAME = 80
NAME = rf"[A-Za-z0-9][A-Za-z0-9_.-]{{0,{LONGEST_NAME - 1}}}"
Model = TypeVar("Model", bound=BaseModel)


def _refuse_boolean(value: Any) -> Any:
    """Refuse true and false, which Pydantic would take for 1 and 0."""
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _as_names(value: Any) -> Any:
    """Return one name, or several, as a list of strings."""
    return [str(each) for each in value] if isinstance(value, list | tuple) else [str(value)]


def _with_settings(value: Any) -> Any:
    """Return methods by name. A name alone, or with nothing after the colon, has no settings."""
    if isinstance(value, str | list):
        return {name: {} for name in _as_names(value)}
    if isinstance(value, Mapping):
        return {str(name): {} if entry is None else entry for name, entry in value.items()}
    return value


def _expand_experiments(value: Any) -> Any:
    """Return experiments by name. A path alone stands for {problem: PATH}."""
    if isinstance(value, Mapping):
        return {
            str(name): {"problem": entry} if isinstance(entry, str) else entry
            for name, entry in value.items()
        }
    return value


NotBoolean = BeforeValidator(_refuse_boolean)
NotEmpty = Field(min_length=1)
Ascending = AfterValidator(lambda values: sorted(set(values)))
Names = Annotated[list[str], NotEmpty, BeforeValidator(_as_names)]
Methods = Annotated[dict[str, dict[str, Any]], NotEmpty, BeforeValidator(_with_settings)]
Seeds = Annotated[list[Annotated[int, Field(ge=0, lt=2**31), NotBoolean]], NotEmpty, Ascending]
Sizes = Annotated[list[Annotated[int, Field(ge=1, le=1_000_000), NotBoolean]], NotEmpty, Ascending]
Levels = Annotated[
    list[Annotated[float, Field(ge=0), NotBoolean, AfterValidator(abs)]], NotEmpty, Ascending
]


Value = Annotated[float | str, NotBoolean]
Values = Value | Annotated[list[Value], NotEmpty]


class ConfigSection(BaseModel):
    """A section of the configuration refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class ReferenceConfig(ConfigSection):
    """Reference values are an experiment's truth, from files that an independent method wrote."""

    temperature: str | None = Field(
        default=None, description="A CSV file with the columns x, t and u, and y in two dimensions"
    )
    front: str | None = Field(
        default=None, description="A CSV file with the columns t and s, and y in two dimensions"
    )
    error: Annotated[float, Field(ge=0), NotBoolean] | None = Field(
        default=None, description="The values' own relative error, for the report"
    )
    source: str = Field(default="", description="Where the values come from, for the report")


class ExperimentConfig(ConfigSection):
    """An experiment is a problem, what the solver is given of it, and the methods to run."""

    problem: str = Field(description="The problem file, relative to the working directory")
    description: str = Field(default="", description="A few words on it, for the report")
    constants: dict[str, Values] = Field(
        default={},
        description="Values in place of the file's constants. A list makes an experiment of each",
    )
    reference: ReferenceConfig | None = Field(
        default=None, description="Values to score against, where the problem has no exact solution"
    )
    given: list[Given] | None = Field(
        default=None, description="What the solver may see; else all that the file states"
    )
    measurements: Sizes | None = Field(default=None, description="Sizes of the data sets to draw")
    noise: Levels | None = Field(
        default=None, description="Deviations of the noise, as shares of the largest |u|"
    )
    unknown: dict[str, Annotated[float, NotBoolean]] = Field(
        default={}, description="Constants to infer, with guesses"
    )
    methods: Methods | None = Field(
        default=None, description="The methods to run, with settings of their own"
    )
    also: Methods | None = Field(
        default=None, description="Methods to run beside the study's, unless it has `methods`"
    )


class Only(ConfigSection):
    """This section narrows a run to some of the experiments and methods."""

    experiments: Names | None = Field(default=None, description="Run these experiments alone")
    methods: Names | None = Field(default=None, description="Run these methods alone")


class Config(ConfigSection):
    """A study runs its methods on its experiments, once for each seed."""

    seeds: Seeds = Field(
        default=[0], description="Each seed draws its own data sets and initial weights"
    )
    methods: Methods = Field(
        description="The methods and their settings. Yours has `like`, `solver` or `command`"
    )
    experiments: Annotated[
        dict[str, ExperimentConfig], NotEmpty, BeforeValidator(_expand_experiments)
    ] = Field(description="The experiments, by name")
    baseline: str | None = Field(
        default=None, description="The method against which the report sets the others"
    )
    only: Only | None = Field(default=None, description="Narrows the run")


def refuse(key: str, cause: str) -> InputError:
    """Return the error to raise for a wrong key of the configuration."""
    return InputError(f"configuration key {key}: {cause}")


def check_name(key: str, name: str) -> None:
    """Refuse a name under `key` that could not be part of a path."""
    if not re.fullmatch(NAME, name):
        raise refuse(
            f"{key}.{name}", "a name has up to 80 letters, digits, and after the first - _ or ."
        )


def unknown_name(name: str, kind: str, allowed: Collection[str]) -> str:
    """Return the sentences that refuse `name` as a `kind`, and offer those that are allowed."""
    hint = suggest(name, allowed) + " " if get_close_matches(name.casefold(), allowed) else ""
    return f"unknown {kind} {quote(name)}. {hint}Allowed: {', '.join(allowed) or 'none'}."


def validate(model: type[Model], raw: Any, prefix: str = "") -> Model:
    """Return `raw` as a `model`, or raise an InputError that names the first wrong key.

    Text is converted to numbers, because YAML reads 1e-3 as text, and so does `--config`. `prefix`
    is the key of `raw` in the whole configuration, with a final dot.
    """

    def unknown_key(key: Key) -> str:
        inner = Only if key[0] == "only" else ExperimentConfig if len(key) == 3 else ReferenceConfig
        section = model if len(key) == 1 else inner
        return unknown_name(str(key[-1]), "key", section.model_fields)

    try:
        return model.model_validate(raw)
    except ValidationError as error:
        fault = validation_faults(error, unknown_key)[0]
    names = [part for part in fault.key if isinstance(part, str)]
    raise refuse((prefix + ".".join(names)).removesuffix("."), str(fault).removesuffix(".") + ".")


if __name__ == "__main__":
    print(yaml.safe_dump(Config.model_json_schema(), sort_keys=False), end="")
