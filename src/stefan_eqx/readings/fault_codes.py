"""Numbers that a logger writes where it has no reading."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

_USUAL = (
    *(
        -999,
        -9999,
        -99999,
        9999,
        99999,
        -99.9,
        -99.99,
        -999.9,
        -999.99,
        -9999.9,
        999.9,
        9999.9,
    ),  # data archives
    *(-6999, 6999, -7999, 7999),  # Campbell
    *(-888.88, -888.9),  # HOBO
    *(-127, -196.6),  # DS18B20, in °C and in °F
    *(-32768, 32767, -3276.8, 3276.7),  # the ends of 16 bits
)
OVERLOAD = 1e30  # Bench instruments write ±9.9e37, and NetCDF 9.97e36.
# A usual code is a reading if the other values come within this share of it: liquid nitrogen passes -127.
_NEAR = 0.25


def without_codes(
    values: Float[np.ndarray, " rows"], own: Sequence[float]
) -> tuple[Float[np.ndarray, " rows"], dict[float, int]]:
    """The values with NaN for each fault code, and how often each code occurs. The logger's `own` always count."""
    certain = np.isin(values, own) | (np.abs(values) >= OVERLOAD)
    suspect = np.isin(values, _USUAL)
    others = values[np.isfinite(values) & ~certain & ~suspect]
    if others.size:
        reach = _NEAR * np.abs(values)
        suspect &= (values < others.min() - reach) | (values > others.max() + reach)
    codes, counts = np.unique(values[certain | suspect], return_counts=True)
    return np.where(certain | suspect, np.nan, values), dict(
        zip(codes.tolist(), counts.tolist(), strict=True)
    )
