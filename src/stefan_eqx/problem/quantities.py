"""This module reads and describes `quantities`, which are the numbers that a user wants."""

from collections.abc import Callable

from stefan_eqx.errors import Fault, Key
from stefan_eqx.problem.definition import Problem, QuantityOfInterest
from stefan_eqx.problem.formula import Formula
from stefan_eqx.problem.measurements import flux_unit
from stefan_eqx.problem.schema import QuantitySection
from stefan_eqx.problem.symbol_table import SymbolTable
from stefan_eqx.problem.thresholds import SIZE_LIMITS, TOLERANCES

AT_A_POINT = ("temperature", "heat_flux")
OF_MELTING = ("front", "last_front", "melted", "liquid_share")


def read_quantity(
    name: str,
    section: QuantitySection,
    problem: Problem,
    symbols: SymbolTable,
    time_of: Callable[[Key, Formula | str], float],
) -> QuantityOfInterest:
    """Return one quantity of the problem, or raise a Fault that names its wrong key.

    `time_of` gives the t of a time that is stated under a key.
    """
    key = ("quantities", name)
    if not (name.isprintable() and 0 < len(name) <= SIZE_LIMITS.name_characters):
        raise Fault(key, f"a name is up to {SIZE_LIMITS.name_characters} characters, on one line")
    if name in problem.unknown:
        raise Fault(key, "this name is also under unknown, whose estimates are reported anyway")
    _require_series(key, section, problem)
    if sum(each is not None for each in (section.at, section.take, section.reaches)) != 1:
        raise Fault(key, "expected exactly one of at, take and reaches, to make a number of it")
    if section.at is not None and section.during is not None:
        raise Fault((*key, "during"), "this is for take and reaches, and at names one time")
    numbers = {
        each: symbols.known_value((*key, each), formula)
        for each in (*"xyz", "level", "reaches")
        if (formula := getattr(section, each)) is not None
    }
    place = {
        axis: _within(problem, (*key, axis), axis, numbers.pop(axis))
        for axis in "xyz"
        if axis in numbers
    }
    if section.of == "liquid_share" and not 0 <= numbers.get("reaches", 0) <= 1:
        raise Fault((*key, "reaches"), "a share lies between 0 and 1")
    start, end = problem.domain["t"]
    if times := section.during if section.at is None else [section.at] * 2:
        where = (*key, "during" if section.during else "at")
        start, end = (_within(problem, where, "t", time_of(where, time)) for time in times)
        if section.during and not start < end:
            raise Fault(where, f"expected [from, to] in rising order, not [{start:g}, {end:g}]")
    return QuantityOfInterest(
        name=name,
        series=section.of,
        place=place,
        level=numbers.get("level"),
        take=section.take or ("at" if section.reaches is None else "reaches"),
        target=numbers.get("reaches"),
        during=(start, end),
    )


def _require_series(key: Key, section: QuantitySection, problem: Problem) -> None:
    """Refuse a series that the problem lacks, and the keys that it lacks or has no use for."""
    is_whole = section.of == "liquid_share" or (section.of == "melted" and problem.level_set)
    needed = [] if is_whole else problem.space[section.of not in AT_A_POINT :]
    needed = [*needed, "level"] if section.of == "isotherm" else needed
    for name in *"xyz", "level":
        if (getattr(section, name) is None) == (name in needed):
            cause = f"{section.of} takes no {name} in this problem. Remove it"
            if name in needed:
                cause = f"this key is required for {section.of}"
            raise Fault((*key, name), cause)
    has_front = section.of.endswith("front") and not problem.layers
    if section.of in OF_MELTING and not (has_front or problem.can_melt):
        raise Fault(
            (*key, "of"),
            f"nothing in this problem has a latent_heat, so it has no {section.of}. "
            "An isotherm may serve",
        )


def _within(problem: Problem, key: Key, axis: str, value: float) -> float:
    """Return a coordinate that lies in the domain but for rounding, and refuse any other."""
    low, high = problem.domain[axis]
    if abs(value - (low + high) / 2) > (0.5 + TOLERANCES.few_digits) * (high - low):
        amount = problem.units.amount(axis, value, ".10g")
        raise Fault(key, f"{axis} = {amount} is outside domain.{axis} [{low:.10g}, {high:.10g}]")
    return min(max(value, low), high)


def series_in_words(quantity: QuantityOfInterest, problem: Problem) -> str:
    """Return a description of a quantity's series, such as "the temperature at x = 0 m"."""
    amount, series = problem.units.amount, f"the {quantity.series.replace('_', ' ')}"
    if quantity.series == "melted":
        series += f" {problem.measure}"
    if quantity.level is not None:
        series += f" u = {amount('u', quantity.level)}"
    place = ", ".join(f"{axis} = {amount(axis, value)}" for axis, value in quantity.place.items())
    return f"{series} at {place}" if place else series


def in_words(quantity: QuantityOfInterest, problem: Problem) -> str:
    """Return a description such as "the max of the temperature at x = 0 m"."""
    amount, (start, end) = problem.units.amount, quantity.during
    series = series_in_words(quantity, problem)
    if quantity.take == "at":
        return f"{series}, at t = {amount('t', start, '.10g')}"
    words = f"the {quantity.take} of {series}"
    if quantity.take == "reaches":
        value = f"{quantity.target:g} {series_unit(quantity, problem)}".rstrip()
        words = f"the time at which {series} reaches {value}"
    if quantity.during == problem.domain["t"]:
        return words
    return f"{words}, from t = {start:.10g} to {amount('t', end, '.10g')}"


def series_unit(quantity: QuantityOfInterest, problem: Problem) -> str:
    """Return the unit of a quantity's series, or "" if it has none or the problem states none."""
    units = problem.units
    if quantity.series == "heat_flux":
        return flux_unit(units)
    if quantity.series == "melted" and problem.level_set and units.length:
        return units.length + "²³"["z" in problem.domain]
    return {"temperature": units.temperature, "liquid_share": ""}.get(
        quantity.series, units.length
    ) or ""


def unit_of(quantity: QuantityOfInterest, problem: Problem) -> str:
    """Return the unit of a quantity, or "" if it has none or the problem states none."""
    unit, time = series_unit(quantity, problem), problem.units.time or ""
    if quantity.take == "reaches" or (quantity.take, quantity.series) == (
        "integral",
        "liquid_share",
    ):
        return time
    if quantity.take != "integral":
        return unit
    if quantity.series == "heat_flux":
        return unit.removesuffix(f"/{time}")
    return f"{unit}·{time}" if unit and time else ""
