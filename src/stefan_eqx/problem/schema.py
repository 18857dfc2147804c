"""This module defines the keys of a problem file and the type of each.

`python -m stefan_eqx.problem.schema` prints its JSON schema, for editors. The docstrings of the
sections and their keys become the descriptions there.
"""

import json
import re
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    field_validator,
    model_validator,
)

from stefan_eqx.errors import Fault, InputError, quote, suggest
from stefan_eqx.problem.formula import Formula, parse
from stefan_eqx.problem.thresholds import SIZE_LIMITS
from stefan_eqx.readings.units import symbols, unit_named


class FileSection(BaseModel):
    """A problem file's section refuses unknown keys, and takes one with no value as absent."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, stated: Any) -> Any:
        """Return the keys that have a value, and refuse any that the section lacks."""
        if not isinstance(stated, dict):
            raise InputError(f"expected keys with values, out of {', '.join(cls.model_fields)}")
        for key in stated:
            if key not in cls.model_fields:
                raise Fault((key,), f"there is no such key. {suggest(key, cls.model_fields)}")
        return {key: value for key, value in stated.items() if value is not None}


def _as_list(stated: Any) -> list[Any]:
    return stated if isinstance(stated, list) else [stated]


def _formula(stated: Any) -> Formula:
    """Return the formula of a YAML scalar, which is text even where it is a number."""
    if not isinstance(stated, str):
        raise InputError("expected a number or a formula")
    return parse(stated)


def _formula_or(section: type[FileSection]) -> PlainValidator:
    """Return a validator that reads a mapping as this section, and anything else as a formula."""
    return PlainValidator(
        lambda stated: (section.model_validate if isinstance(stated, dict) else _formula)(stated),
        json_schema_input_type=float | str | section,
    )


def _formulas(stated: Any) -> list[Formula]:
    """Return one formula, or several, as a list."""
    return [_formula(item) for item in _as_list(stated)]


Expression = Annotated[Formula, PlainValidator(_formula, json_schema_input_type=float | str)]
Expressions = Annotated[
    list[Any], PlainValidator(_formulas, json_schema_input_type=float | str | list[float | str])
]


def _time(stated: Any) -> Formula | str:
    """Return a date as its text, and anything else as a formula. As one, a date would subtract."""
    is_date = isinstance(stated, str) and re.match(r"\s*\d{4}([-/])\d\d?\1\d\d?(?!\d)", stated)
    return stated if is_date else _formula(stated)


Time = Annotated[Formula | str, PlainValidator(_time, json_schema_input_type=float | str)]
TimeSpan = Annotated[list[Time], Field(min_length=2, max_length=2)]
FilePath = Annotated[str, Field(min_length=1, max_length=4096, pattern=r"^[^\x00-\x1f]*$")]


def _texts(stated: Any) -> list[str]:
    """Return one scalar, or several, as a list."""
    items = _as_list(stated)
    if not all(isinstance(item, str) for item in items):
        raise InputError("expected one value, or a list of them")
    return items


def _time_columns(stated: Any) -> list[str]:
    """Return the names of the columns that together hold the time."""
    if not 1 <= len(names := _texts(stated)) <= SIZE_LIMITS.time_columns:
        raise InputError("expected one column, or those that hold the date and the time of day")
    return names


def _fault_codes(stated: Any) -> list[float]:
    """Return those of the stated fault codes that are numbers."""
    codes = []
    for text in _texts(stated):
        with suppress(ValueError):  # A word such as OPEN is skipped in any case.
            codes.append(float(text.replace("−", "-").replace(",", ".")))
    return codes


TimeColumns = Annotated[
    list[str], PlainValidator(_time_columns, json_schema_input_type=str | list[str])
]
FaultCodes = Annotated[
    list[float],
    PlainValidator(_fault_codes, json_schema_input_type=float | str | list[float | str]),
]


class LogFile(FileSection):
    """These keys name a file of a table or of measurements, and say what it leaves open."""

    file: FilePath
    """A text file or a workbook, by its path from the problem file."""
    sheet: str | None = None
    """A workbook's sheet. By default the first that has the columns."""
    time: TimeColumns | None = None
    """The time column, or the two with the date and the time of day. More need a time_format."""
    time_format: str | None = None
    """The layout of its clock times, such as '%d/%m/%Y %H:%M', where the file leaves that open."""
    time_zone: str | None = None
    """The zone of its clock times, such as Europe/Berlin or UTC, where the file does not say."""
    time_unit: str | None = None
    """The unit of its times where they are numbers, if the heading does not say."""
    unit: str | None = None
    """The unit of its values, if the heading does not say."""
    decimal: Literal[".", ","] | None = None
    """Its decimal mark. Needed only where the file leaves that open."""
    missing: FaultCodes = []
    """The logger's own fault codes, beside the usual ones."""


class DataFile(LogFile):
    """A data file has two columns, time and value, or the values are one column of more."""

    column: str | None = None
    """The column of values: its heading, or its number as in 'column 3'."""
    longest_gap: Annotated[float, Field(gt=0)] | None = None
    """The longest time between two rows that a straight line may bridge, in the problem's unit."""


class ColumnsSection(FileSection):
    """These name the columns of a file with a row for each reading, if not x, y, z and u."""

    x: str = "x"
    y: str = "y"
    z: str = "z"
    u: str = "u"


class Measurements(LogFile):
    """A file of readings has a column for each probe, a row for each reading, or the front."""

    probes: Annotated[dict[str, Expressions], Field(min_length=1)] | None = None
    """Each probe's column and position: x, [x, y] or [x, y, z]. x may use an unknown."""
    columns: ColumnsSection | None = None
    front: str | None = None
    """The column that holds readings of the front's position."""
    liquid_share: str | None = None
    """The column that holds readings of the liquid's share of the volume that can melt."""
    fit: TimeSpan | None = None
    """The times or dates between which readings are fitted. The others test the forecast."""
    noise: Expression | None = None
    """The standard deviation of one reading. Estimated when absent."""
    offset_sd: Expression | None = None
    """Each probe reads off by its own constant, of this standard deviation."""
    position_sd: Expression | None = None
    """Each probe sits off its stated place, by this standard deviation."""
    lag: Expression | None = None
    """The probes' time constant: lag * reading' = u - reading. A number or an unknown."""


class UnitsSection(FileSection):
    """These are the units of the file's numbers. Data files are converted to them."""

    length: str | None = None
    time: str | None = None
    temperature: str | None = None

    @field_validator("length", "time", "temperature")
    @classmethod
    def _usual_symbol(cls, name: str, field: Any) -> str:
        """Return the usual symbol of a known unit. Any other name is kept as a mere label."""
        unit = unit_named(name)
        is_label = name.isprintable() and 0 < len(name) <= SIZE_LIMITS.unit_characters
        if not is_label or (unit and unit.quantity != field.field_name):
            raise InputError(
                f"expected a unit such as {', '.join(symbols(field.field_name))}, not {quote(name)}"
            )
        return unit.symbol if unit else name


def _one_or_several(stated: Any) -> Measurements | list[Measurements]:
    """Read `measurements`, which is one section or a list of them."""
    if isinstance(stated, list):
        return TypeAdapter(list[Measurements]).validate_python(stated)
    return Measurements.model_validate(stated)


AllMeasurements = Annotated[
    Measurements | list[Measurements],
    PlainValidator(_one_or_several, json_schema_input_type=Measurements | list[Measurements]),
]


Varying = Annotated[Formula | DataFile, _formula_or(DataFile)]
Span = Annotated[list[Expression], Field(min_length=2, max_length=2)]


class NormalPrior(FileSection):
    """An unknown constant may have a normal prior in place of a guess."""

    value: Expression
    """The mean."""
    sd: Expression
    """The standard deviation."""


Unknown = Annotated[Formula | NormalPrior, _formula_or(NormalPrior)]


class Domain(FileSection):
    """The domain is the span of space and time on which the problem is solved."""

    x: Span
    """The positions of the two walls; the radii in a cylinder or sphere."""
    t: Span
    """The start and end times."""
    y: Span | None = None
    """The extent of a second dimension."""
    z: Span | None = None
    """The extent of a third, for a front that is a level set."""
    start: str | None = None
    """The clock time at the start of t, such as 2026-03-14 09:00:00."""
    depth: bool = False
    """Whether x is a depth, which the report then draws downward."""


class Properties(FileSection):
    """These say how a material conducts and stores heat: by a formula of x and u, or a table."""

    conductivity: Varying | None = None
    """Thermal conductivity."""
    heat_capacity: Varying | None = None
    """Per volume: density times specific heat. State this or diffusivity."""
    diffusivity: Varying | None = None
    """Conductivity over heat capacity per volume."""


class FreezingCurve(FileSection):
    """A freezing curve gives the liquid fraction at each temperature."""

    liquid_fraction: Varying
    """A formula of u, clipped to between 0 and 1, or a table. It must not fall as u rises."""


def _melting(stated: Any) -> tuple[Formula, ...] | FreezingCurve:
    """Read `melting`, which is a melting point, a range of two, or a freezing curve."""
    if isinstance(stated, dict):
        return FreezingCurve.model_validate(stated)
    if isinstance(stated, list) and len(stated) != 2:
        raise InputError(
            "expected a melting point, a range [low, high], or {liquid_fraction: FORMULA}"
        )
    return tuple(_formulas(stated))


Melting = Annotated[
    tuple[Any, ...] | FreezingCurve,
    PlainValidator(_melting, json_schema_input_type=float | str | Span | FreezingCurve),
]


class InitialSection(FileSection):
    """This is the state of layers at the start time."""

    temperature: Varying | None = None
    """A formula of x, or a file with the columns x and u."""
    liquid_fraction: Expression | None = None
    """From 0 to 1. Needed only where the temperature is a sharp melting point."""


class LayerSection(Properties):
    """A layer states its properties directly or, if it melts, under solid and liquid."""

    name: Annotated[str, Field(max_length=100)] = ""
    thickness: Expression | None = None
    """The last layer may leave it out, and then fills the domain."""
    contact_resistance: Expression | None = None
    """To the layer before: the jump in temperature over the heat flux."""
    source: Varying | None = None
    """Heat released per volume and time."""
    solid: Properties | None = None
    liquid: Properties | None = None
    latent_heat: Expression | None = None
    """Per volume of the layer."""
    melting: Melting | None = None
    """A sharp melting point, a range [low, high], or a freezing curve."""
    initial: InitialSection | None = None
    """Overrides the problem's, in this layer."""


class PhaseSection(Properties):
    """A phase is the material on one side of the front."""

    state: Literal["solid", "liquid"] | None = None
    """Needed with front.latent_heat."""
    passive: bool = False
    """Whether the phase stays at the front's temperature."""
    source: Varying | None = None
    """Heat released per volume and time."""
    initial: Expression | None = None
    """The temperature at the start time."""
    final: Expression | None = None
    """The temperature at the end time."""


class LevelSetSection(FileSection):
    """A front of any shape is the zero set of a formula."""

    level_set: Expression
    """Negative in the first phase and positive in the second. It need not be a distance."""


Shape = Annotated[Formula | LevelSetSection, _formula_or(LevelSetSection)]


class FrontSection(FileSection):
    """These are the conditions at the front, and what is known of its position."""

    temperature: Varying
    """The temperature at the front. That of a level set may use `curvature`."""
    latent_heat: Expression | None = None
    """Per volume. State this or gradient."""
    gradient: Varying | None = None
    """u_x at the front of a single phase."""
    heat_flux: Varying | None = None
    """Extra heat that reaches the front and melts it."""
    initial: Shape | None = None
    """The position at the start time, which may lie on a wall, or {level_set: FORMULA}."""
    position: Varying | None = None
    """The position at all times, where it is known."""


class Convection(FileSection):
    """A wall with convection exchanges heat with its surroundings."""

    coefficient: Varying
    """The heat transfer coefficient."""
    ambient: Varying
    """The temperature of the surroundings."""


class BoundarySection(FileSection):
    """A wall has one kind of condition, or heat_flux and convection together, which add."""

    temperature: Varying | None = None
    """The wall's temperature."""
    gradient: Varying | None = None
    """u_x on an x wall, and likewise u_y and u_z."""
    heat_flux: Varying | None = None
    """Heat into the material, per area and time. It may vary with the wall's temperature u."""
    convection: Convection | None = None
    """Heat into the material is coefficient * (ambient - u)."""


class Boundaries(FileSection):
    """These are the conditions at the walls. One that is left out is inferred."""

    x_min: BoundarySection | None = None
    x_max: BoundarySection | None = None
    y_min: BoundarySection | None = None
    y_max: BoundarySection | None = None
    z_min: BoundarySection | None = None
    z_max: BoundarySection | None = None


class ExactSection(FileSection):
    """A known solution serves for scoring and for drawing data sets. No solver receives it."""

    temperature: Expressions
    """A formula for each phase."""
    front: Shape
    """The front's position, or {level_set: FORMULA}."""


class QuantitySection(FileSection):
    """A quantity is one time series, and one way to make a number of it: at, take or reaches."""

    of: Literal[
        "front", "last_front", "isotherm", "temperature", "heat_flux", "melted", "liquid_share"
    ]
    """The time series."""
    x: Expression | None = None
    """The place of a temperature or a heat flux."""
    y: Expression | None = None
    z: Expression | None = None
    level: Expression | None = None
    """The temperature of an isotherm."""
    at: Time | None = None
    """The time or date at which to take the value."""
    take: Literal["max", "min", "mean", "integral"] | None = None
    """What to take of the series over time."""
    reaches: Expression | None = None
    """The value that the series gets to. The quantity is the first time at which it does."""
    during: TimeSpan | None = None
    """The times or dates that limit take and reaches."""


class ProblemFile(FileSection):
    """This file states a Stefan problem for stefan-eqx. Whatever it leaves out is inferred."""

    title: Annotated[str, Field(max_length=1000)] = ""
    """A heading for reports."""
    units: UnitsSection | None = None
    domain: Domain
    open_ends: list[Literal["x_min", "x_max"]] = []
    """Ends at which the domain stops, but the body does not. A front may pass them."""
    geometry: Literal["slab", "cylinder", "sphere"] = "slab"
    """In a cylinder or sphere, x is the radius."""
    constants: dict[str, Expression] = {}
    """Names for formulas."""
    unknown: dict[str, Unknown] = {}
    """Names for formulas, each estimated from a guess, whose sign it keeps, or a normal prior."""
    prior: FilePath | None = None
    """A saved solution's folder. Its posterior is the prior of the constants that both seek."""
    tables: dict[str, DataFile] = {}
    """Names for formulas, each a function of t."""
    formulas: dict[str, Expression] = {}
    """Names for formulas of x, y, z, t and the names before them."""
    phases: Annotated[list[PhaseSection], Field(min_length=1, max_length=2)] | None = None
    """One or two, by rising x or level set. State these and front, or else layers."""
    front: FrontSection | None = None
    layers: (
        Annotated[list[LayerSection], Field(min_length=1, max_length=SIZE_LIMITS.layers)] | None
    ) = None
    """What the body is made of, from low x to high x. Fronts form wherever the heat puts them."""
    initial: InitialSection | None = None
    """The state of the layers at the start time."""
    boundaries: Boundaries | None = None
    measurements: AllMeasurements | None = None
    quantities: dict[str, QuantitySection] = {}
    """The numbers that are wanted, by name. Each gets a 95% interval."""
    exact: ExactSection | None = None


def json_schema() -> dict[str, Any]:
    """Return the JSON schema of a problem file."""
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **ProblemFile.model_json_schema(),
    }


if __name__ == "__main__":
    print(json.dumps(json_schema(), indent=2))
