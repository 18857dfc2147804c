"""This module holds the limits by which every method's solutions are judged."""

from typing import NamedTuple


class VerdictThresholds(NamedTuple):
    """These are the tuning numbers of verification. docs/verdict.md explains their checks."""

    tolerance: float = 1e-3
    """The largest relative residual that passes, in one dimension."""
    planar_tolerance: float = 5e-3
    """The same in two dimensions. Where two walls disagree at a corner, the heat equation's
    residual is some fifty times the front's error."""
    shape_tolerance: float = 1e-2
    """The same for a level set, whose temperature has a corner where two pieces join."""
    shape_ripples: float = 4
    """The factor on that for a residual which stands for heat, and for the melting point. About
    such a corner these ripple, and the heat balance holds their net effect to the tolerance."""
    shape_travel: float = 0.5
    """A level set's residuals are set against at most the latent heat that moves it by this share
    of its size. Within their limit they then cannot misplace it by more than 2% of that size."""
    noisy_tolerance: float = 2e-2
    """The most to which noise raises the tolerance. Noisy readings leave the answer uncertain by
    their own relative size, so the equations need not be met much more closely."""
    measured_front_tolerance: float = 5e-2
    """The residual of a measured front whose noise is not stated, relative to its travel. No smooth
    front passes through every entry of such a table."""
    heat_per_front_heat: float = 30
    """Residuals are set against all the heat that moved, but at most this many times that which
    passes the front. Their signs alternate, so that only a small part of them reaches it."""
    points: int = 2048
    """The fewest fresh points on which each condition is evaluated."""
    piece_times: int = 48
    """The times at which a level set's phases are compared with those of the time before."""
    negligible: float = 1e-5
    """The share of the front's travel below which a phase has no thickness, and the share of the
    duration within which a model may overshoot where a wall disagrees with the initial value."""
    negligible_error: float = 3e-4
    """The relative error of a fit that counts as none. A simulation's own error may explain so
    small a pattern in the residuals. Exact data must determine the answer to within it."""
    noise_factor: float = 1.5
    """How many times their stated noise the readings' residuals may be."""
    unstated_noise: float = 0.1
    """The readings' residual that passes where no noise is stated, relative to the temperatures'
    range. Any fit must do far better than the readings' mean."""
    spike_ratio: float = 10
    """How many times the 90th percentile a residual must be for a message to point it out."""
    vague_factor: float = 3.0
    """The factor either way beyond which a constant's 95% interval does not determine it."""
    vague_temperature: float = 0.5
    """The same for a constant that is a temperature, as a share of the temperature scale."""
    vanished: float = 0.02
    """The share of its guess below which a constant was probably on its way to the other sign."""
    least_travel: float = 0.2
    """The band, as a share of the scale of travel, that even a front at rest may have."""
    reach_deviations: float = 5.0
    """The standard deviations by which the readings must prefer the fit to a front that reaches no
    probe."""
    silent_share: float = 0.1
    """The share of the duration that may follow the last reading, under an unknown wall."""
    silent_intervals: int = 8
    """The same in mean intervals between the readings. The longer of the two is allowed."""


THRESHOLDS = VerdictThresholds()
