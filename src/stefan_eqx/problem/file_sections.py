"""The sections of a problem file that name other files, and say how to read them."""

from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, TypeAdapter

from stefan_eqx.errors import InputError
from stefan_eqx.problem.section import Expression, Expressions, Section


def _texts(stated: Any) -> list[str]:
    items = stated if isinstance(stated, list) else [stated]
    if not all(isinstance(item, str) for item in items):
        raise InputError("expected one value, or a list of them")
    return items


def _time_columns(stated: Any) -> list[str]:
    if not 1 <= len(names := _texts(stated)) <= 2:
        raise InputError("expected one column, or two: the date and the time of day")
    return names


def _codes(stated: Any) -> list[float]:
    codes = []
    for text in _texts(stated):
        with suppress(ValueError):  # A word such as OPEN is skipped in any case.
            codes.append(float(text.replace("−", "-").replace(",", ".")))
    return codes


TimeColumns = Annotated[list[str], PlainValidator(_time_columns, json_schema_input_type=str | list[str])]
Codes = Annotated[list[float], PlainValidator(_codes, json_schema_input_type=float | str | list[float | str])]


class LogFile(Section):
    """What tables and measurements share: a file, and whatever it leaves open about itself."""

    file: Annotated[str, Field(min_length=1, max_length=4096, pattern=r"^[^\x00-\x1f]*$")]
    """A text file or a workbook, by its path from the problem file."""
    time: TimeColumns | None = None
    """The time column, or the two that hold the date and the time of day."""
    time_format: str | None = None
    """The layout of its clock times, such as '%d/%m/%Y %H:%M'. Needed only where the file leaves that open."""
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
    """What the file's numbers are in."""

    length: str | None = None
    time: str | None = None
    temperature: str | None = None


def _one_or_several(stated: Any) -> Measurements | list[Measurements]:
    if isinstance(stated, list):
        return TypeAdapter(list[Measurements]).validate_python(stated)
    return Measurements.model_validate(stated)


AllMeasurements = Annotated[
    Measurements | list[Measurements],
    PlainValidator(_one_or_several, json_schema_input_type=Measurements | list[Measurements]),
]
