"""This module holds the size limits and tolerances by which a problem is read and checked."""

from typing import NamedTuple


class SizeLimits(NamedTuple):
    """These bound an input. Each is far above real use, and has a stray file refused at once."""

    file_bytes: int = 1_000_000
    """A problem file has at most this size."""
    yaml_values: int = 20_000
    """A problem file holds at most this many values, with every alias written out."""
    yaml_depth: int = 20
    """Its mappings and lists are nested at most this deep."""
    formula_characters: int = 100_000
    """A formula's text is at most this long."""
    formula_tokens: int = 20_000
    """The most numbers, names and signs in a formula, with its named parts written out."""
    constant_uses: int = 2_000
    """A constant uses others at most this often, directly or not."""
    formula_depth: int = 200
    """Its brackets and operations are nested at most this deep."""
    constant_depth: int = 50
    """A chain of constants, each defined by the next, is at most this long."""
    layers: int = 200
    """A body has at most this many layers."""
    time_columns: int = 7
    """A time is spread over at most this many columns, from the year to the millisecond."""
    unit_characters: int = 20
    """The name of a unit is at most this long."""
    name_characters: int = 60
    """The name of a quantity is at most this long."""


class ProblemTolerances(NamedTuple):
    """These say how closely a problem is checked, and when a data file's unit seems wrong."""

    rounding: float = 1e-9
    """Less than this share of the domain's extent, or of a liquid fraction, is rounding error."""
    few_digits: float = 1e-6
    """Stated lengths and times agree to this share of the extent, since files hold few digits."""
    front_mismatch: float = 1e-3
    """`front.initial` may be this share of the extent from where `front.position` starts."""
    grid_intervals: int = 40
    """A formula of x, y and t is sampled in this many intervals of each axis."""
    line_intervals: int = 256
    """A check along one variable alone samples it in this many intervals."""
    start_intervals: int = 4096
    """A layer's start is searched for a stretch at its melting point in this many intervals."""
    plane_cells: int = 128
    """A level set's sign is sampled in this many intervals of each line, in two dimensions."""
    space_cells: int = 48
    """The same in three dimensions."""
    least_slope: float = 1e-3
    """A level set has no gradient at a zero if its slope there is this share of that nearby."""
    fraction_mismatch: float = 0.01
    """A stated liquid fraction agrees with the temperature's if it is this near to it."""
    least_overlap: float = 1 / 20
    """The units are likely wrong if the readings and domain.t overlap by less than this share.

    Minutes that are taken for seconds leave 1 / 60.
    """
    front_overshoot: float = 1.5
    """A front reading this many extents from the middle of the domain is in the wrong unit.

    Noise, or an open end, may put the front past the domain, but not far past it. The same holds
    for a reading of the liquid share, whose extent is 1.
    """


SIZE_LIMITS = SizeLimits()
TOLERANCES = ProblemTolerances()
