"""The sections of a problem file that name other files, and say how to read them."""

from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, TypeAdapter, field_validator

from stefan_eqx.errors import InputError, quote
from stefan_eqx.problem.section import Expression, Expressions, Section
from stefan_eqx.readings.units import symbols, unit_named

_MOST_TIME_COLUMNS = 7  # from the year to the millisecond
_LONGEST_UNIT = 20  # characters


def _texts(stated: Any) -> list[str]:
    items = stated if isinstance(stated, list) else [stated]
    if not all(isinstance(item, str) for item in items):
        raise InputError("expected one value, or a list of them")
    return items


def _time_columns(stated: Any) -> list[str]:
    if not 1 <= len(names := _texts(stated)) <= _MOST_TIME_COLUMNS:
        raise InputError("expected one column, or those that hold the date and the time of day")
    return names


def _codes(stated: Any) -> list[float]:
    codes = []
    for text in _texts(stated):
        with suppress(ValueError):  # A word such as OPEN is skipped in any case.
            codes.append(float(text.replace("−", "-").replace(",", ".")))
    return codes


TimeColumns = Annotated[
    list[str], PlainValidator(_time_columns, json_schema_input_type=str | list[str])
]
Codes = Annotated[
    list[float], PlainValidator(_codes, json_schema_input_type=float | str | list[float | str])
]


class LogFile(Section):
    """What tables and measurements share: a file, and whatever it leaves open about itself."""

    file: Annotated[str, Field(min_length=1, max_length=4096, pattern=r"^[^\x00-\x1f]*$")]
    """A text file or a workbook, by its path from the problem file."""
    sheet: str | None = None
    """A workbook's sheet. By default the first that has the columns."""
    time: TimeColumns | None = None
    """The time column, or the two that hold the date and the time of day. More need a time_format."""
    time_format: str | None = None
    """The layout of its clock times, such as '%d/%m/%Y %H:%M'. Needed only where the file leaves that open."""
    time_zone: str | None = None
    """The zone of its clock times, such as Europe/Berlin or UTC, where the file does not say."""
    time_unit: str | None = None
    """The unit of its times where they are numbers, if the heading does not say."""
    unit: str | None = None
    """The unit of its values, if the heading does not say."""
    decimal: Literal[".", ","] | None = None
    """Its decimal mark. Needed only where the file leaves that open."""
    missing: Codes = []
    """The logger's own fault codes, beside the usual ones."""


class DataFile(LogFile):
    """Values in a file: two columns, time and value, or one column of a wider file."""

    column: str | None = None
    """The column of values: its heading, or its number as in 'column 3'."""


class ColumnsSection(Section):
    """The columns of a file with a row for each reading, where they are not headed x, y and u."""

    x: str = "x"
    y: str = "y"
    u: str = "u"


class Measurements(LogFile):
    """Readings in a file: a column for each probe, a row for each reading, or a column of the front's positions."""

    probes: Annotated[dict[str, Expressions], Field(min_length=1)] | None = None
    """Each probe's column and its position: x, or [x, y] in two dimensions. x may depend on an unknown."""
    columns: ColumnsSection | None = None
    front: str | None = None
    """The column that holds readings of the front's position."""
    noise: Expression | None = None
    """The standard deviation of one reading. Estimated when absent."""
    offset_sd: Expression | None = None
    """Each probe reads off by its own constant, of this standard deviation."""
    position_sd: Expression | None = None
    """Each probe sits off its stated place, by this standard deviation."""
    lag: Expression | None = None
    """The probes' time constant: lag * reading' = u - reading. A number or an unknown."""


class UnitsSection(Section):
    """What the file's numbers are in. Columns of other files are converted to these."""

    length: str | None = None
    time: str | None = None
    temperature: str | None = None

    @field_validator("length", "time", "temperature")
    @classmethod
    def _symbol(cls, name: str, field: Any) -> str:
        """The usual symbol of a unit that is known. Any other is a mere label."""
        unit = unit_named(name)
        if (
            (unit and unit.quantity != field.field_name)
            or not name.isprintable()
            or not 0 < len(name) <= _LONGEST_UNIT
        ):
            raise InputError(
                f"expected a unit such as {', '.join(symbols(field.field_name))}, not {quote(name)}"
            )
        return unit.symbol if unit else name


def _one_or_several(stated: Any) -> Measurements | list[Measurements]:
    if isinstance(stated, list):
        return TypeAdapter(list[Measurements]).validate_python(stated)
    return Measurements.model_validate(stated)


AllMeasurements = Annotated[
    Measurements | list[Measurements],
    PlainValidator(_one_or_several, json_schema_input_type=Measurements | list[Measurements]),
]
