"""The keys of a problem file and the type of each. `python -m stefan_eqx.problem.schema` prints its JSON schema."""

import json
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from stefan_eqx.errors import InputError
from stefan_eqx.problem.file_sections import AllMeasurements, DataFile, UnitsSection
from stefan_eqx.problem.formula import Formula
from stefan_eqx.problem.limits import LAYERS
from stefan_eqx.problem.section import Expression, Expressions, Section, formula_of


def _formula_or_table(stated: Any) -> Formula | DataFile:
    return DataFile.model_validate(stated) if isinstance(stated, dict) else formula_of(stated)


Varying = Annotated[
    Formula | DataFile,
    PlainValidator(_formula_or_table, json_schema_input_type=float | str | DataFile),
]
Span = Annotated[list[Expression], Field(min_length=2, max_length=2)]


class NormalPrior(Section):
    value: Expression
    """The mean."""
    sd: Expression
    """The standard deviation."""


def _guess_or_prior(stated: Any) -> Formula | NormalPrior:
    return NormalPrior.model_validate(stated) if isinstance(stated, dict) else formula_of(stated)


Unknown = Annotated[
    Formula | NormalPrior,
    PlainValidator(_guess_or_prior, json_schema_input_type=float | str | NormalPrior),
]


class Domain(Section):
    x: Span
    """The positions of the two walls; the radii in a cylinder or sphere."""
    t: Span
    """The start and end times."""
    y: Span | None = None
    """The extent along the front, for two dimensions."""
    start: str | None = None
    """The clock time at the start of t, such as 2026-03-14 09:00:00."""


class Properties(Section):
    """How a material conducts and stores heat. Each may vary with x and the temperature u."""

    conductivity: Expression | None = None
    """Thermal conductivity."""
    heat_capacity: Expression | None = None
    """Per volume: density times specific heat. State this or diffusivity."""
    diffusivity: Expression | None = None
    """Conductivity over heat capacity per volume."""


class FreezingCurve(Section):
    liquid_fraction: Expression
    """A formula of u, clipped to between 0 and 1. It must not fall as u rises."""


def _melting(stated: Any) -> tuple[Formula, ...] | FreezingCurve:
    if isinstance(stated, dict):
        return FreezingCurve.model_validate(stated)
    if isinstance(stated, list) and len(stated) != 2:
        raise InputError(
            "expected a melting point, a range [low, high], or {liquid_fraction: FORMULA}"
        )
    return tuple(map(formula_of, stated if isinstance(stated, list) else [stated]))


Melting = Annotated[
    tuple[Any, ...] | FreezingCurve,
    PlainValidator(_melting, json_schema_input_type=float | str | Span | FreezingCurve),
]


class InitialSection(Section):
    temperature: Varying | None = None
    """A formula of x, or a file with the columns x and u."""
    liquid_fraction: Expression | None = None
    """From 0 to 1. Needed only where the temperature is a sharp melting point."""


class LayerSection(Properties):
    """A layer that never melts states its properties directly; one that melts, under solid and liquid."""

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
    """One kind of condition, or heat_flux and convection together, which add."""

    temperature: Varying | None = None
    """The wall's temperature."""
    gradient: Varying | None = None
    """u_x on an x wall, u_y on a y wall."""
    heat_flux: Varying | None = None
    """Heat into the material, per area and time. It may vary with the wall's temperature u."""
    convection: Convection | None = None
    """Heat into the material is coefficient * (ambient - u)."""


class Boundaries(Section):
    x_min: BoundarySection | None = None
    x_max: BoundarySection | None = None
    y_min: BoundarySection | None = None
    y_max: BoundarySection | None = None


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
    units: UnitsSection | None = None
    domain: Domain
    open_ends: list[Literal["x_min", "x_max"]] = []
    """Ends at which the domain stops, but the body does not. A front may pass them."""
    geometry: Literal["slab", "cylinder", "sphere"] = "slab"
    """In a cylinder or sphere, x is the radius."""
    constants: dict[str, Expression] = {}
    """Names for formulas."""
    unknown: dict[str, Unknown] = {}
    """Names for formulas, to be estimated: each from a guess, whose sign it keeps, or from a normal prior."""
    tables: dict[str, DataFile] = {}
    """Names for formulas, each a function of t."""
    phases: Annotated[list[PhaseSection], Field(min_length=1, max_length=2)] | None = None
    """One or two, from low x to high x. State these and front, or else layers."""
    front: FrontSection | None = None
    layers: Annotated[list[LayerSection], Field(min_length=1, max_length=LAYERS)] | None = None
    """What the body is made of, from low x to high x. Fronts form wherever the heat puts them."""
    initial: InitialSection | None = None
    """The state of the layers at the start time."""
    boundaries: Boundaries | None = None
    measurements: AllMeasurements | None = None
    exact: ExactSection | None = None


def json_schema() -> dict[str, Any]:
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **ProblemFile.model_json_schema(),
    }


if __name__ == "__main__":
    print(json.dumps(json_schema(), indent=2))
