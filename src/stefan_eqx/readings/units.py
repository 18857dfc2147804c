"""Units of temperature, time and length are recognised in names and headings, and converted.

A table of spellings does this better than a units library, to which C is a coulomb, F a farad and
"min" after a probe's name a minute.
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import numpy as np

from stefan_eqx.errors import LONGEST_TEXT

Quantity = Literal["temperature", "time", "length"]


@dataclass(frozen=True)
class Unit:
    """A value v in this unit is (v - zero) * size in the base unit of its quantity: °C, s or m.

    A unit such as "0.1 °C" is a plain one times its `scale`, which `size` and `zero` allow for.
    """

    symbol: str
    quantity: Quantity
    size: float
    zero: float = 0.0
    scale: float = 1.0

    @property
    def plain(self) -> "Unit":
        """Return this unit without its scale."""
        return next(unit for unit in UNIT_SPELLINGS if unit.symbol == self.symbol.split()[-1])

    def to(self, other: "Unit", values: np.ndarray) -> np.ndarray:
        """Return `values` converted from this unit to the `other`."""
        return (
            values if other == self else (values - self.zero) * self.size / other.size + other.zero
        )


CELSIUS, SECONDS = Unit("°C", "temperature", 1), Unit("s", "time", 1)
KELVIN = Unit("K", "temperature", 1, 273.15)
UNIT_SPELLINGS = {
    CELSIUS: "°?c|°?celsius|°?centigrade",
    Unit("°F", "temperature", 5 / 9, 32): "°?f|°?fahrenheit",
    KELVIN: "°?k|°?kelvins?",
    Unit("ns", "time", 1e-9): "ns|nanoseconds?",
    Unit("µs", "time", 1e-6): "[uμ]s|micros(econds?)?",
    Unit("ms", "time", 1e-3): "ms|msecs?|millis(ec(ond)?s?)?",
    SECONDS: "s|secs?|seconds?|sek(unden)?",
    Unit("min", "time", 60): "mins?|minute[sn]?",
    Unit("h", "time", 3600): "h|hrs?|hours?|stunden",
    Unit("d", "time", 86400): "d|days?|tage",
    Unit("yr", "time", 365.25 * 86400): "yrs?|years?",
    Unit("µm", "length", 1e-6): "[uμ]m|microns?",
    Unit("mm", "length", 1e-3): "mm|millimet(er|re)s?",
    Unit("cm", "length", 1e-2): "cm|centimet(er|re)s?",
    Unit("m", "length", 1): "m|met(er|re)s?",
    Unit("km", "length", 1e3): "km|kilomet(er|re)s?",
    Unit("in", "length", 0.0254): "in|inch(es)?",
    Unit("ft", "length", 0.3048): "ft|feet|foot",
}
# This matches the degree sign, its look-alikes, and what is left of it after a wrong code page.
# The "oF" of a heading is one, and the "of" in "Temperature of ice" is not.
_DEGREE = re.compile(
    r"(?:â?[°º˚∞ø¡*\ufffd]|&#176;|deg(?:rees?)?\.?|grad(?:en)?|\bo(?=c\b|f\W*$))"
    r"[ _]?(?=[cfk](?![a-z])|cel|cen|fah|kel)"
)
# A compound unit such as W/(m² K) is no temperature.
_COMPOUND = re.compile(r"(?<![a-z])(?:[km]?[wj]|btu) ?/|°[cfk] ?/ ?(?:s|min|h|c?m)\b")
# A scale is written as in "0.1 °C", "1/10 °C" or "tenths of °C". "°C x 10" and "°C x 0.1" both
# mean tenths too.
_SCALE = (
    r"(?:[x×] ?)?(?:1/10{1,9}|\d{0,9}[.,]?\d{1,9}(?:e-?\d)?|(?:ten|hundred)ths?(?: of)?(?: a)?)"
)
_FACTOR = r"(?:10{1,9}|0\.0{0,8}1)"
_SCALED = re.compile(rf"({_SCALE})?[ _]?([^\d]+?)(?: ?[x×*/] ?({_FACTOR}))?")
_NAMED = "(?:°[a-z]+|celsius|fahrenheit|kelvin)"
_SHOWN_SCALES = (1, 0.1, 0.01, 0.001)
"""Any other number before a unit in a heading is no scale, but a depth or an accuracy."""
_SAYS_TEMPERATURE = re.compile(r"temp|tmp|(?<![a-z])t\d*[ _]")


def unit_named(text: str, quantity: Quantity | None = None) -> Unit | None:
    """Return the unit that the whole of `text` spells, with or without brackets.

    Return None if it spells none, or one of another `quantity` than is given.
    """
    name = _plain(text).strip(" .()[]")
    units = (unit for unit in UNIT_SPELLINGS if quantity in (None, unit.quantity))
    return next((unit for unit in units if re.fullmatch(UNIT_SPELLINGS[unit], name)), None)


def scaled_unit(text: str, quantity: Quantity | None = None) -> Unit | None:
    """Return the unit that the whole of `text` spells, which may have a scale, or else None."""
    found = _SCALED.fullmatch(_plain(text).strip(" ()[]"))
    if not (found and (unit := unit_named(found[2], quantity))):
        return None
    written = re.sub(r"^[x× ]*|ths?.*", "", found[1] or "1").replace(",", ".")
    scale = float(Fraction({"ten": "0.1", "hundred": "0.01"}.get(written, written)))
    factor = float(found[3] or 1)
    if (scale := scale / max(factor, 1 / factor)) in (0, 1):
        return unit if scale else None
    return Unit(
        f"{scale:g} {unit.symbol}", unit.quantity, unit.size * scale, unit.zero / scale, scale
    )


def symbols(quantity: Quantity) -> list[str]:
    """Return the symbols of all known units of a quantity."""
    return [unit.symbol for unit in UNIT_SPELLINGS if unit.quantity == quantity]


def unit_in_heading(heading: str, quantity: Quantity, header: Sequence[str] = ()) -> Unit | None:
    """Return the unit in a heading such as "T (K)", "Temp, °F", "t / min" or "depth_cm", if any.

    It must be one of `quantity`. `header` holds the headings of the other columns.
    """
    # The words of "TempF" and "tmpf" are parted.
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=mp)(?=[cfk]$)", " ", heading[:LONGEST_TEXT])
    text = _plain(spaced if quantity == "temperature" else heading)
    if _COMPOUND.search(text):
        return None
    name, *candidates = re.split(r"[()\[\]]|,(?!\d)|(?<!\d),", text)
    words = re.findall(r"[^\s_/-]+", name)
    if quantity == "temperature":
        # "Probe F" is the sixth probe, and so is "Temp F" beside a "Temp E".
        stem = re.escape(heading.strip()[:-1][:LONGEST_TEXT])
        is_lettered = any(re.fullmatch(f"{stem}[ABDEJ]", other, re.IGNORECASE) for other in header)
        if len(words) > 1 and ("/" in name or _SAYS_TEMPERATURE.search(name)) and not is_lettered:
            candidates.append(words[-1])
        scaled = re.findall(
            rf"(?<![a-z\d.,±]){_SCALE}[ _]?{_NAMED}|{_NAMED} ?[x×*/] ?{_FACTOR}\b", text
        )
        candidates = [*scaled, *candidates, *re.findall(_NAMED, text)]
    elif quantity == "time":
        candidates += words[-1:] + [word for word in words if len(word) > 3]
    else:
        candidates += words[1:][-1:]
    units = (scaled_unit(each, quantity) for each in candidates)
    return next((unit for unit in units if unit and unit.scale in _SHOWN_SCALES), None)


def _plain(text: str) -> str:
    """Return the text in lower case and in Unicode's normal form, with every degree sign as °."""
    normal = unicodedata.normalize("NFKC", re.sub(r"[º˚]|\bo(?=F\b)", "°", text[:LONGEST_TEXT]))
    return _DEGREE.sub("°", re.sub(r"\b10(?:\^-|−)(?=\d\b)", "1e-", normal.casefold()))
