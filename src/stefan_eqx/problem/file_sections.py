"""The sections of a problem file that name other files, and say how to read them."""

from typing import Annotated, Literal

from pydantic import Field

from stefan_eqx.problem.section import Expression, Expressions, Section


class DataFile(Section):
    """A CSV file."""

    file: Annotated[str, Field(min_length=1, max_length=4096, pattern=r"^[^\x00-\x1f]*$")]
    """Its path, relative to the problem file."""
    time_format: str | None = None
    """The layout of its clock times, such as '%d/%m/%Y %H:%M'. Needed only where the file leaves that open."""
    decimal: Literal[".", ","] | None = None
    """Its decimal mark. Needed only where the file leaves that open."""


class Measurements(DataFile):
    """Temperatures in a CSV file: columns x, t, u (and y), unless probes are named."""

    time: str | None = None
    """The time column: numbers, or clock times counted in seconds from the earliest row."""
    probes: Annotated[dict[str, Expressions], Field(min_length=1)] | None = None
    """Each probe's column and its position: x, or [x, y] in two dimensions."""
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


AllMeasurements = Measurements
