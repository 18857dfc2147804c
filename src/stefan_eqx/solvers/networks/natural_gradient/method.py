"""Method `natural-gradient`, with its settings and tuning numbers. This loads without JAX."""

from collections.abc import Mapping
from typing import Annotated, NamedTuple

from pydantic import Field

from stefan_eqx.problem import Problem, unknowns_in
from stefan_eqx.solvers.method import Count, Method, Positive
from stefan_eqx.solvers.networks.settings import NetworkSettings, beyond_networks


class NaturalGradient(NetworkSettings):
    """The settings of `natural-gradient`, which fits small float64 networks by least squares."""

    steps: Count = Field(default=120, description="Most Levenberg-Marquardt steps from one start")
    depth: Count = Field(default=2, description="Hidden layers of each network")
    width: Count = Field(
        default=16, description="Tanh units a layer, for a temperature in one dimension"
    )
    points: Count = Field(default=160, description="Points inside a phase, in one dimension")
    tolerance: Positive = Field(
        default=5e-8, description="Relative residual at which training stops"
    )
    restarts: Annotated[int, Field(ge=0)] = Field(
        default=2, description="Most new starts after a fit that fails"
    )


class NaturalGradientThresholds(NamedTuple):
    """The tuning numbers that are no settings, by the stage of docs/networks.md that uses them."""

    # The networks at their start.
    first_gain: float = 0.25
    """The factor on the first layer's weights, so that units start gently curved over the chart."""
    bias_sd: float = 0.5
    """The standard deviation of the first biases, so that each unit turns in another place."""
    front_width: float = 0.5
    """The width of the front's network, as a share of a temperature's."""
    planar_width: float = 1.25
    """The factor on every network's width in two dimensions."""

    # The collocation points and the Jacobian.
    planar_points: int = 3
    """The factor on the number of points in two dimensions."""
    layer_depths: int = 6
    """The number of diffusion lengths ahead of a new front beyond which nothing has changed."""
    difference_step: float = 1e-5
    """The step at which a central difference is most accurate, relative to the quantity's size."""

    # One step of Levenberg-Marquardt.
    trials: int = 12
    """The most dampings that one step tries, and the most points that it tries with each."""
    patience: int = 2
    """The number of corrections in a row that may fail to improve a step."""
    full_gain: float = 0.9
    """The share of the predicted decrease with which a step needs no more corrections."""
    good_gain: float = 0.5
    """The share of the predicted decrease with which the next step is damped less."""
    damping_factor: int = 3
    """The factor by which a good step lowers the damping, and a failed one raises it."""
    rounding: float = 1e-17
    """The share of the Gram matrix's trace below which a damping is lost in rounding."""

    # The training from one start.
    first_damping: float = 1e-2
    """The damping of the first step."""
    warm_up_steps: int = 6
    """The steps that the temperatures take with the front held, after a sudden start."""
    round_steps: int = 10
    """The most steps on one draw of points."""
    settled_gain: float = 1e-3
    """The share of the objective that a barely damped step must gain for its round to go on."""
    first_physics_sd: float = 1e-2
    """The standard deviation that the first round allows the physics' relative residual."""
    tightening: int = 10
    """The factor by which each round lowers that. It ends this factor below the tolerance, or below
    the noise in the readings' mean, where tighter physics would not change the answer."""
    floor_margin: float = 1.25
    """The factor within which it counts as having reached that end. The estimate of a noise that
    is not stated never comes quite to rest."""
    overfit_ratio: int = 10
    """How many times the old points' residual that of fresh points may be before they double."""
    most_points: int = 4
    """The largest factor by which the points grow in that way."""

    # The prior and the checks.
    weight_sd: float = 0.7
    """The prior's standard deviation of each weight about its start. It was chosen on the paper's
    noisy cells, where 0.5 to 1 do about as well."""
    log_scale: float = 3.0
    """The logarithm of an unknown constant over its guess, per unit of its entry among the weights.
    The prior thus trusts a guess to within a factor of about exp(log_scale * weight_sd)."""
    misfit_correlation: float = 0.5
    """The largest correlation of a probe's successive residuals that passes for noise. At this one,
    the bands should be 1.7 times as wide."""
    correlation_sds: int = 4
    """How many of its standard errors that correlation must also exceed, which matters if there
    are few readings."""
    factor_tolerance: float = 1e-6
    """The error in a correlation at which the posterior's factor is cut off, to keep it small."""

    # The networks of a window in time.
    window_width: float = 0.75
    """The factor on every network's width. With fewer weights, fewer points are needed."""
    window_points: float = 2.0
    """The factor on the number of points, which have two thermal layers to cover."""
    start_points: int = 3
    """The further factor on those at a window's start."""
    window_layer_depths: float = 9
    """The diffusion lengths from a wall or the front over which a layer's points are spread."""
    layer_width: float = 3
    """The diffusion lengths over which the input for a layer saturates."""
    off_centre: float = 0.03
    """The share of a round core's radius that has no points, as the equation divides by x."""
    window_gain: float = 1.0
    """What takes the place of `first_gain`, as a window's fields are less gentle."""
    warm_damping: float = 1e-5
    """The damping of the first step from the last window's weights."""
    look_back: float = 1.0
    """The most lengths of a window by which the origin of its root of time lies before it."""

    # When a window passes.
    acceptable: float = 1e-5
    """The residual on fresh points with which the whole duration passes as one window. A shorter
    one may have more, by the root of its share, as its errors reach less far."""
    worst_accepted: float = 1e-3
    """The most that a window may have, however short it is."""
    aim: float = 0.015
    """The share of the residual that passes at which a window's training stops. It grows as the
    root of the number of breakpoints."""
    loosest_aim: float = 0.1
    """The most to which that share grows."""
    stalled: float = 0.5
    """It stops at any residual that passes, once half a round leaves this share of the loss."""
    window_steps: int = 40
    """The steps by which a window must pass, and after which its training stops."""
    convergence_order: float = 5.0
    """The power of the steps by which residuals are taken to fall. A window that would not pass in
    time even so is given up early."""

    # The windows' lengths.
    first_window: float = 1 / 64
    """The share of the duration that the first window tries, and the first of a late phase."""
    shrink: float = 0.25
    """The factor on the length of a window that was given up."""
    easy_steps: int = 24
    """The next window is longer or shorter by the ratio of these steps to those that the last one
    took to pass. Lengths are measured in the root of the time since the last event."""
    grow: float = 2.0
    """The largest such ratio."""
    approach: float = 0.75
    """The share of the time to a singular arrival at a wall that a window may span."""
    left: float = 1e-2
    """The share of its travel after which a front that started on a wall may arrive there."""
    arrived: float = 1e-5
    """The share of the time so far within which a front that would reach a wall counts as there."""
    shortest: float = 1e-10
    """The share of the duration below which the windows are given up."""
    clock_ticks: float = 1e6
    """The same in units of the starting time's last digit, where time counts from long ago."""
    most_starts: int = 30
    """They are also given up after this many times the setting `steps`, and as many steps again
    for each breakpoint."""

    # New starts, and the end of the solution.
    restart_growth: float = 0.5
    """The share of the first start's width and points that each new start adds."""
    restart_pace: int = 5
    """How many times as fast in time a new start's units turn as the last one's. Slow ones cannot
    follow many cycles."""
    close_fit: float = 0.1
    """The share of the verdict's tolerance within which a fit shows that a second front is needed.
    A looser fit may pass the melting point by its own error."""
    overshoot: float = 1e-4
    """The share of its travel by which a front must pass a wall to have more than touched it. A
    waiting phase must pass the melting point by this share of the temperatures' scale."""


TUNING = NaturalGradientThresholds()


class ShapeThresholds(NamedTuple):
    """The tuning numbers for a front that is a level set. Lengths are in the front's size."""

    # The networks.
    width: float = 1.5
    """The factor on the setting `width`, for a temperature."""
    level_width: float = 0.875
    """The same for the level set."""
    first_gain: float = 1.0
    """The factor on the first layer's weights."""
    sudden: float = 1e-4
    """The relative residual of the initial temperature, at a wall or the front, that is a jump."""
    layer_width: float = 3
    """The diffusion lengths over which the input for a thermal layer saturates."""
    core: float = 0.3
    """The distance from a piece's centre beyond which its input is that distance's logarithm."""
    most_pieces: int = 12
    """The most pieces of the initial front whose centres have an input each."""

    # The collocation points.
    points: Mapping[int, float] = {2: 10, 3: 16}
    """The factor on the setting `points`, by the number of dimensions."""
    front_points: float = 0.75
    """The points on the front, as a share of those inside a phase."""
    start_points: float = 0.25
    """The same at the start."""
    wall_points: float = 0.4
    """The same on all walls together."""
    near_share: float = 0.3
    """The share of a phase's points that are put close to the front."""
    near_reach: float = 0.7
    """How far from it those may lie."""
    layer_depths: float = 6
    """The same in diffusion lengths, after a sudden start."""
    gathering: float = 0.7
    """How far a lattice is gathered towards its faces: 0 is even, and 1 like Chebyshev's points."""
    time_lines: float = 2
    """The lines along time that seek the front, for each along an axis of space."""
    probes: int = 12
    """The probes of the heat equation and the level set, for each point inside a phase."""
    worst_share: float = 0.3
    """The further points and anchors where the probes are worst, as a share of those inside."""
    most_tries: int = 30
    """The most points tried for each that is needed, where a phase or the front is small."""

    # The local means of the residuals that stand for heat.
    means: int = 64
    """Their number, for each condition."""
    mean_radius: float = 0.7
    """The standard deviation of their Gaussian weights."""
    mean_weight: float = 3.0
    """Their weight against that of the residuals themselves, once the kinetic flux has faded."""

    # The anchors, which keep the level set from crossing 0 where there is no front.
    anchor_points: float = 0.4
    """Their number on each side, as a share of the points inside a phase."""
    anchor_distance: float = 0.15
    """Their least distance from the front."""
    early_anchor_distance: float = 0.3
    """The same while the span of time grows."""
    close: float = 0.4
    """The distance within which an anchor counts as beside one of the front's points."""
    anchor_weight: float = 1
    """Their weight, as a share of the residual that the last round left."""
    early_anchor_weight: float = 0.2
    """Their weight while the span of time grows."""
    anchor_pull: float = 0.25
    """The share of the way to a signed distance that a round asks the level set to go there."""
    margin: float = 0.3
    """The share of an anchor's distance to which the level set may fall freely there."""
    margin_weight: float = 1.0
    """The weight of a further fall."""

    stranded_reach: float = 0.2
    """A point of the front is stranded if its temperature, at its slope, would not reach the
    melting point within this distance. It is then made an anchor that far inside a phase."""
    stranded_excess: float = 0.1
    """The least relative difference from the melting point at such a point."""

    # The points that follow the front.
    reach: float = 1.0
    """How far they may follow it within a round."""
    newton_steps: int = 8
    """The most steps in which they find it."""
    settled: float = 1e-6
    """The step after which they have."""
    least_slope: float = 1e-2
    """The least slope of the level set by which such a step divides."""
    kinetics: float = 1.0
    """The conductance, over k / size, by which a front is moved if its temperature is off."""
    kinetic_decay: float = 0.5
    """The factor on it in each round after the span of time is whole."""
    melting_point_weight: float = 3.0
    """The factor on the residual of the front's temperature."""
    fastest: float = 3.0
    """The speed, in travels per duration, beyond which the Stefan condition is weighed down."""

    # The training.
    spans: int = 6
    """The rounds in which the span of time grows to all of it."""
    early_steps: int = 8
    """The most steps of each of those rounds."""
    early_aim: float = 1e-2
    """The residual with which such a round ends sooner."""
    early_points: float = 0.5
    """The factor on their points."""
    round_steps: int = 6
    """The steps of a later round."""
    outlier: float = 3.0
    """The multiple of a condition's median residual beyond which one counts by its size alone."""
    steps: float = 1.25
    """The factor on the setting `steps`."""
    tolerance: float = 20
    """The factor on the setting `tolerance`."""
    setback: float = 1.1
    """The factor by which a round may raise the residuals on new points, and yet stand."""
    caution: float = 10
    """The factor on the damping after a round that was undone."""
    patience: int = 3
    """The rounds over which a direct problem's progress is judged."""
    stalled: float = 0.7
    """The share of the loss that they may leave. If more is left, one last round follows."""
    last_points: int = 2
    """The factor on that round's points, which evens out the luck of the draw."""
    restart_growth: float = 0.25
    """The share of the first start's width that each new start adds."""


SHAPES = ShapeThresholds()


def _refusal(problem: Problem) -> str | None:
    """Return why `natural-gradient` cannot solve the problem, or None."""
    if refusal := beyond_networks(problem):
        return refusal
    if problem.front.position is not None and unknowns_in(problem, problem.front.position):
        return "it takes front.position as given, so no unknown constant may stand in it"
    return None


NATURAL_GRADIENT = Method(
    name="natural-gradient",
    summary="the paper's two networks, but small and in float64, trained by Levenberg-Marquardt",
    settings=NaturalGradient,
    train="stefan_eqx.solvers.networks.natural_gradient.driver:train",
    model="networks",
    restore="stefan_eqx.solvers.networks.restore:restore",
    refusal=_refusal,
    rehearse="stefan_eqx.solvers.networks.natural_gradient.driver:rehearse",
)
