"""The keys of a problem file and the type of each. `python -m stefan_eqx.problem.schema` prints its JSON schema."""

import json
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PlainValidator, model_validator

from stefan_eqx.errors import InputError, suggest
from stefan_eqx.problem.faults import Fault
from stefan_eqx.problem.formula import Formula, parse


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, stated: Any) -> Any:
        if not isinstance(stated, dict):
            raise InputError(f"expected keys with values, out of {', '.join(cls.model_fields)}")
        for key in stated:
            if key not in cls.model_fields:
                raise Fault((key,), f"there is no such key. {suggest(key, cls.model_fields)}")
        return {key: value for key, value in stated.items() if value is not None}


class DataFile(Section):
    """A CSV file."""

    file: Annotated[str, Field(min_length=1, max_length=4096, pattern=r"^[^\x00-\x1f]*$")]
    """Its path, relative to the problem file."""
    time_format: str | None = None
    """The layout of its clock times, such as '%d/%m/%Y %H:%M'. Needed only where the file leaves that open."""
    decimal: Literal[".", ","] | None = None
    """Its decimal mark. Needed only where the file leaves that open."""


def _formula(stated: Any) -> Formula:
    if not isinstance(stated, str):
        raise InputError("expected a number or a formula")
    return parse(stated)


def _formula_or_table(stated: Any) -> Formula | DataFile:
    return DataFile.model_validate(stated) if isinstance(stated, dict) else _formula(stated)


def _formulas(stated: Any) -> list[Formula]:
    return [_formula(item) for item in (stated if isinstance(stated, list) else [stated])]


Expression = Annotated[Formula, PlainValidator(_formula, json_schema_input_type=float | str)]
Expressions = Annotated[list[Any], PlainValidator(_formulas, json_schema_input_type=float | str | list[float | str])]
Varying = Annotated[
    Formula | DataFile, PlainValidator(_formula_or_table, json_schema_input_type=float | str | DataFile)
]
Span = Annotated[list[Expression], Field(min_length=2, max_length=2)]


class Domain(Section):
    x: Span
    """The positions of the two walls; the radii in a cylinder or sphere."""
    t: Span
    """The start and end times."""
    y: Span | None = None
    """The extent along the front, for two dimensions."""


class PhaseSection(Section):
    state: Literal["solid", "liquid"] | None = None
    """Needed with front.latent_heat."""
    passive: bool = False
    """Whether the phase stays at the front's temperature."""
    conductivity: Expression | None = None
    """Thermal conductivity."""
    heat_capacity: Expression | None = None
    """Per volume: density times specific heat. State this or diffusivity."""
    diffusivity: Expression | None = None
    """Conductivity over heat capacity per volume."""
    source: Varying | None = None
    """Heat released per volume and time."""
    initial: Expression | None = None
    """The temperature at the start time."""
    final: Expression | None = None
    """The temperature at the end time."""


class FrontSection(Section):
    temperature: Varying
    """The temperature at the front."""
    latent_heat: Expression | None = None
    """Per volume. State this or gradient."""
    gradient: Varying | None = None
    """u_x at the front of a single phase."""
    heat_flux: Varying | None = None
    """Extra heat that reaches the front and melts it."""
    initial: Expression | None = None
    """The position at the start time. It may lie on a wall."""
    position: Varying | None = None
    """The position at all times, where it is known."""


class Convection(Section):
    coefficient: Varying
    """The heat transfer coefficient."""
    ambient: Varying
    """The temperature of the surroundings."""


class BoundarySection(Section):
    """Exactly one kind of condition."""

    temperature: Varying | None = None
    """The wall's temperature."""
    gradient: Varying | None = None
    """u_x on an x wall, u_y on a y wall."""
    heat_flux: Varying | None = None
    """Heat into the material, per area and time."""
    convection: Convection | None = None
    """Heat into the material is coefficient * (ambient - u)."""


class Boundaries(Section):
    x_min: BoundarySection | None = None
    x_max: BoundarySection | None = None
    y_min: BoundarySection | None = None
    y_max: BoundarySection | None = None


class Measurements(DataFile):
    """Temperatures in a CSV file: columns x, t, u (and y), unless probes are named."""

    time: str | None = None
    """The time column: numbers, or clock times counted in seconds from the earliest row."""
    probes: Annotated[dict[str, Expressions], Field(min_length=1)] | None = None
    """Each probe's column and its position: x, or [x, y] in two dimensions."""
    noise: Expression | None = None
    """The standard deviation of one reading. Estimated when absent."""


class ExactSection(Section):
    """A known solution, for scoring and for drawing data sets. A solver never receives it."""

    temperature: Expressions
    """A formula for each phase."""
    front: Expression
    """The front's position."""


class ProblemFile(Section):
    """A Stefan problem for stefan-eqx. Whatever it does not state is inferred."""

    title: Annotated[str, Field(max_length=1000)] = ""
    """A heading for reports."""
    domain: Domain
    geometry: Literal["slab", "cylinder", "sphere"] = "slab"
    """In a cylinder or sphere, x is the radius."""
    constants: dict[str, Expression] = {}
    """Names for formulas."""
    unknown: dict[str, Expression] = {}
    """Names for formulas, each to be estimated from this guess and to keep its sign."""
    phases: Annotated[list[PhaseSection], Field(min_length=1, max_length=2)]
    """One or two, from low x to high x."""
    front: FrontSection
    boundaries: Boundaries | None = None
    measurements: Measurements | None = None
    exact: ExactSection | None = None


def json_schema() -> dict[str, Any]:
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **ProblemFile.model_json_schema()}


if __name__ == "__main__":
    print(json.dumps(json_schema(), indent=2))
