"""This module holds the tuning numbers of the enthalpy method, in one record for each algorithm."""

from typing import NamedTuple


class NegligibleSizes(NamedTuple):
    """These are the sizes below which every part of the method treats something as nothing."""

    change: float = 1e-3
    """The share of what could happen that counts as no change. It keeps errors from being set
    against nothing, and rounding from passing for supercooling, mush or a second front."""
    difference: float = 1e-9
    """The relative difference within which two temperatures, places or times are the same."""
    thickness: float = 1e-10
    """The share of the domain below which a phase has vanished."""
    rounding: float = 1e-13
    """The share of an enthalpy, or of the duration, that is lost to rounding."""
    time_spacings: float = 1e4
    """The shortest time step that is planned, in spacings of floating-point numbers."""


class MeshThresholds(NamedTuple):
    """These numbers choose the first mesh, and bound every mesh."""

    most_cells: int = 4000
    """The most cells to which a run may be refined."""
    most_steps: int = 4_000_000
    """The most time steps of a run."""
    most_work: float = 1e9
    """The most cells times steps in one run, which takes some minutes."""
    open_end_extension: float = 30
    """How far the body is continued past an open end, in extents of the domain."""
    forcing_error: float = 0.02
    """How closely the first mesh follows each stated function, as a share of its range."""
    space_samples: int = 2**12
    """At how many places such a function is sampled."""
    range_samples: int = 1024
    """At how many points a stated temperature is sampled to find its range."""
    fewest_steps: int = 48
    """The fewest time steps of the first mesh."""
    unknown_wall_steps: int = 256
    """The most to which readings raise that number, if a wall's temperature is unknown."""
    jump_ratio: float = 16
    """A step this many times shorter than the next marks a jump, after which the steps grow
    gradually from its length."""
    growth: float = 0.3
    """The share by which a cell may be wider than its neighbour."""
    wall_width: float = 1 / 300
    """The first width of a cell at a wall or a stated front, as a share of the diffusion length."""
    inner_width: float = 1 / 12
    """The same for the other cells near a wall, a front or a border between layers."""


class MaterialThresholds(NamedTuple):
    """These numbers turn a material and its initial state into arrays."""

    knots: int = 512
    """The knots of each table against the enthalpy. Bisection needs a power of 2."""
    knot_candidates: int = 2**15
    """The samples of the temperature among which the knots are placed."""
    padding: float = 0.1
    """How far beyond the range of temperatures the knots stay close, as a share of that range."""
    contact_penalty: float = 1e3
    """The penalty conductance of a perfect contact, in conductances of the next cell."""
    wall_penalty: float = 1e6
    """The same for a wall of stated temperature."""
    initial_samples: int = 32
    """The points in each cell at which the initial temperature is sampled."""
    bisections: int = 32
    """The halvings that place a jump of the initial liquid fraction between two of those."""
    property_samples: int = 129
    """The temperatures at which each node's properties are checked after a run."""


class SteppingThresholds(NamedTuple):
    """These numbers steer the time stepping, its derivatives, and what is stored of both."""

    newton_tolerance: float = 1e-6
    """The change, as a share of the sensible heat, at which Newton's method stops. The error that
    is left is far smaller again. No fit takes a run to be more accurate than this."""
    least_rise: float = 100
    """A cell's rise in temperature is differentiated only if it exceeds this many such changes."""
    newton_iterations: int = 24
    """The most iterations in a stage. Each moves a front by one cell at the least."""
    halvings_per_step: int = 20
    """How many failed steps may be halved, on average, for each step of the mesh."""
    halvings_in_reserve: int = 3000
    """How many more may be halved in one stretch, as where a front sweeps through all cells."""
    arrival_precision: float = 1e-5
    """How well a front's arrival at a wall is timed, as a share of the time so far."""
    block_steps: int = 256
    """The steps in one call of the compiled code."""
    fewest_nodes: int = 128
    """The fewest nodes for which code is compiled. A short run is padded to twice as many."""
    long_run: int = 10_000
    """The steps from which a run is worth the smallest padding that will do."""
    runs_of_a_fit: int = 25
    """The runs that a fit is taken to make on each mesh."""
    compile_cost: float = 8e6
    """The nodes times steps that take as long as compiling for another count of nodes."""
    storage_error: float = 1 / 30
    """How closely a field is stored, as a share of the tolerance."""
    flux_coarsening: float = 5
    """How many times more coarsely the flux is stored. It varies far more than the temperature,
    and would fill the memory."""
    largest_array: int = 2**21
    """The most numbers in one batch of whole profiles, and in what a saved posterior holds of the
    front. The posterior of a longer run skips steps."""
    difference_step: float = 1e-5
    """The step of central differences in a parameter, which is of order 1."""
    tangent_block: int = 64
    """The steps in one compiled call with derivatives, whose nodes are a multiple of this too."""
    tangent_directions: int = 32
    """The coefficients of an unknown wall's temperature in one such call."""


class RefinementThresholds(NamedTuple):
    """These numbers steer the estimate of the error, and the refinement of a run or of a fit."""

    range_per_deviation: float = 3
    """The range of a ramp or a cycle, in its deviations from its mean."""
    resting_range: float = 0.05
    """The range by which a front that hardly moves is judged, as a share of a phase's thickness."""
    aim: float = 0.65
    """The share of the tolerance at which a refinement aims, so that one is mostly enough."""
    close_aim: float = 0.85
    """The same after an error just over the tolerance, from which the next is easier to foresee."""
    order: float = 1.6
    """The order of the method, as it is seen where fronts come and go."""
    most_parts: int = 8
    """The most parts into which one refinement cuts a cell or a step."""
    range_tries: int = 6
    """The most tries at a range of temperatures that holds the solution."""
    rough_fit: float = 8
    """The error, in tolerances, that is enough for a fit to find its way from the guesses."""
    cheap_fit: float = 1 / 5
    """The error, in tolerances, at which a cheap fit aims."""
    costly_fit: float = 2
    """The same for a costly fit."""
    cheap_work: float = 1e6
    """The cells times steps times parameters that take under a second in one simulation."""
    refit_work: float = 2e8
    """The same that all steps of a fit on a refined mesh may take, which is a few minutes."""
    fewest_steps: int = 4
    """The steps that such a fit may take however fine its mesh. From the rough fit, few do."""
    most_fits: int = 3
    """The most fits after the rough one."""
    observed: float = 0.8
    """A fit ends with its last observation if that comes within this share of the duration."""
    member_step: float = 0.1
    """The least step in a parameter to a member of the ensemble, which outweighs jitter."""
    member_work: float = 2e5
    """The cells times steps of a run beyond which the members have half as many of each."""


NEGLIGIBLE = NegligibleSizes()
MESH = MeshThresholds()
MATERIAL = MaterialThresholds()
STEPPING = SteppingThresholds()
REFINEMENT = RefinementThresholds()
