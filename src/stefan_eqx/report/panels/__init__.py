"""This package draws rows of panels for any solution, beside the exact one if there is one.

Each public function but `film` returns a `style.Row`, for `style.compose`. `subject` holds what
they draw, and the limits on how much they show.
"""

from stefan_eqx.report.panels.curves import (
    constants,
    front,
    fronts_by_noise,
    loss,
    recovered_wall,
    walls,
)
from stefan_eqx.report.panels.fit import readings, uncertainty
from stefan_eqx.report.panels.forecast import forecast, liquid_share, quantities
from stefan_eqx.report.panels.maps import temperature
from stefan_eqx.report.panels.own_terms import in_own_terms
from stefan_eqx.report.panels.shapes import film
from stefan_eqx.report.panels.subject import Subject

__all__ = [
    "Subject",
    "constants",
    "film",
    "forecast",
    "front",
    "fronts_by_noise",
    "in_own_terms",
    "liquid_share",
    "loss",
    "quantities",
    "readings",
    "recovered_wall",
    "temperature",
    "uncertainty",
    "walls",
]
