"""This package states the physics of a Stefan problem, for every solver and for the verification.

`conditions` lists the equations as residuals, which read a solution through the protocol in `model`
and a phase's properties through `material`. `calculus` differentiates the problem's formulas.
`scales` gives typical sizes, `pulses` finds brief peaks of the forcing, `breakpoints` its sharp
turns, and `pace` refuses formulas that are too quick to follow. `sampling` evaluates a solution,
`energy` checks its heat balance, and `waiting` treats a phase that starts with no width.

The front is x = s(y, t) or the zero set of φ, and u is the temperature. The phase on side 0 lies
below the front in x, or where φ is negative. `level_set_sampling` samples the second kind of front,
and `zero_set` measures either. An argument `xp` is the array module: NumPy or `jax.numpy`.

The names below are what the other packages use. They are not public.
"""

from stefan_eqx.physics.breakpoints import breakpoints, kinks
from stefan_eqx.physics.conditions import Condition, conditions_of, fixed_axes, walls_of
from stefan_eqx.physics.energy import energy_balance
from stefan_eqx.physics.level_set_sampling import sampler_of
from stefan_eqx.physics.material import (
    FULL_ANGLE,
    RADIAL_POWER,
    conductivity,
    diffusivity,
    heat_capacity,
    is_temperature,
    share_behind,
    state,
    value_at,
)
from stefan_eqx.physics.model import (
    Jet,
    LevelSetModel,
    Local,
    Model,
    Points,
    SpaceJet,
    WholeBody,
    dot,
    level_of,
)
from stefan_eqx.physics.pace import require_slow_formulas, steps_by_formula
from stefan_eqx.physics.pulses import PULSE_SEARCH, pulses_of
from stefan_eqx.physics.sampling import Sampler, front_samples, gauss_rule
from stefan_eqx.physics.scales import Scales, scales_of, scattered_points
from stefan_eqx.physics.waiting import CONTACT, Film, has_grown, with_seed_layer
from stefan_eqx.physics.zero_set import ZeroSet

__all__ = [
    "CONTACT",
    "FULL_ANGLE",
    "PULSE_SEARCH",
    "RADIAL_POWER",
    "Condition",
    "Film",
    "Jet",
    "LevelSetModel",
    "Local",
    "Model",
    "Points",
    "Sampler",
    "Scales",
    "SpaceJet",
    "WholeBody",
    "ZeroSet",
    "breakpoints",
    "conditions_of",
    "conductivity",
    "diffusivity",
    "dot",
    "energy_balance",
    "fixed_axes",
    "front_samples",
    "gauss_rule",
    "has_grown",
    "heat_capacity",
    "is_temperature",
    "kinks",
    "level_of",
    "pulses_of",
    "require_slow_formulas",
    "sampler_of",
    "scales_of",
    "scattered_points",
    "share_behind",
    "state",
    "steps_by_formula",
    "value_at",
    "walls_of",
    "with_seed_layer",
]
