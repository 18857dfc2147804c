"""These tests compare the enthalpy method with closed forms and with the spectral solver."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from materials import (
    COLD,
    FREEZING,
    ICE,
    INERT,
    LIQUID,
    SOLID,
    WARM,
    layered,
    lunardini,
    neumann,
    write_columns,
)
from problem_files import write_problem
from scipy.optimize import brentq
from scipy.special import erfc

from stefan_eqx import InputError, load, read_problem, solve
from stefan_eqx.inference.unknowns.parameters import Parameters
from stefan_eqx.solvers.enthalpy import mesh, sdirk, time_stepping
from stefan_eqx.solvers.enthalpy.body import Body, TemperatureRange
from stefan_eqx.solvers.enthalpy.driver import EnthalpyForward
from stefan_eqx.solvers.enthalpy.model import SeriesRecorder
from stefan_eqx.solvers.enthalpy.thresholds import STEPPING
from stefan_eqx.solvers.enthalpy.time_stepping import TimeStepper

pytestmark = pytest.mark.slow

X, T = np.linspace(0, 3, 301)[:, None], np.linspace(0.1, 1, 46)
ONE_PHASE = {
    "phases": [SOLID | {"state": "solid"}],
    "front": {"temperature": 0, "latent_heat": 5, "initial": 0},
}

# In that problem, with the wall at COLD, the front is at 2 · ONE_PHASE_RATE · √(2 t).
ONE_PHASE_RATE = brentq(lambda z: z * np.exp(z**2) * (1 - erfc(z)) - 0.2 / np.sqrt(np.pi), 0.01, 1)


def on_even_mesh(problem, cells, steps):
    """Return the solution on so many even cells and steps, with no refinement."""
    return solve(
        problem,
        "enthalpy",
        settings={"cells": cells, "time_steps": steps, "refinements": 0, "tolerance": 1e-6},
    )


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def order(errors):
    """Return the order of convergence of errors on meshes that are each twice as fine."""
    return -np.polyfit(range(len(errors)), np.log2(errors), 1)[0]


def from_a_later_start(folder, u, **changes):
    """Return solutions on four even meshes, which start from the exact `u` at t = 0.1.

    On even meshes, a sudden start would cost an order.
    """
    x = np.linspace(0, 4, 8001)
    start = {"temperature": write_columns(folder / "start.csv", x=x, u=u(x, T[0]))}
    problem = layered(folder, domain={"x": [0, 4], "t": [0.1, 1]}, initial=start, **changes)
    return [on_even_mesh(problem, cells, cells // 2) for cells in (30, 60, 120, 240)]


def test_neumanns_solution_is_approached_at_second_order_but_for_the_kink(tmp_path):
    u, s = neumann()
    solutions = from_a_later_start(tmp_path, u)
    assert order([rms(4 - each.melted(t=T) - s(T)) for each in solutions]) > 1.7
    assert order([rms(each.front(t=T) - s(T)) for each in solutions]) > 1.7
    # Straight lines between nodes cut the kink at the front, which leaves the order 3/2.
    assert order([rms(each.temperature(x=X, t=T) - u(X, T)) for each in solutions]) > 1.4


def test_lunardinis_three_zones_are_approached_at_second_order(tmp_path):
    layer, u = lunardini(solidus=-0.4)
    errors = [
        rms(each.temperature(x=X, t=T) - u(X, T))
        for each in from_a_later_start(tmp_path, u, layers=[layer])
    ]
    assert order(errors) > 1.8 and errors[-1] < 2e-4


def test_a_verified_solution_is_within_its_tolerance_and_a_coarse_one_is_refused(tmp_path):
    (u, s), problem = neumann(), layered(tmp_path)
    chosen = solve(problem)
    coarse = solve(problem, settings={"cells": 12, "time_steps": 200, "refinements": 0})
    assert chosen.method == "enthalpy" and chosen.verdict.verified
    assert rms(4 - chosen.melted(t=T) - s(T)) < chosen.verdict.residuals["melted"] * s(1)
    assert np.abs(chosen.front(t=T) - s(T)).max() < 1e-3 * s(1)
    assert np.abs(chosen.temperature(x=X, t=T) - u(X, T)).max() < 3e-3 * (WARM - COLD)
    np.testing.assert_allclose(
        chosen.heat_flux(x=0, t=T), -2 * (u(1e-6, T) - COLD) / 1e-6, rtol=3e-3
    )
    np.testing.assert_array_equal(
        chosen.liquid_fraction(x=s(T) * [[0.997], [1.003]], t=T).T, [[0, 1]] * len(T)
    )
    assert np.abs(coarse.front(t=T) - s(T)).max() > 1e-2 * s(1)
    assert not coarse.verdict.verified and "too coarse: with 12 cells" in coarse.verdict.reasons[0]
    assert not solve(
        problem, settings={"cells": 240, "time_steps": 4, "refinements": 0}
    ).verdict.verified


def test_energy_is_conserved_over_a_hundred_cycles_of_freezing_and_thaw(tmp_path):
    t = np.arange(401) / 4
    flux = write_columns(tmp_path / "flux.csv", t=t, q=np.resize([0, 12, 0, -12], len(t)))
    walls = {"x_min": {"heat_flux": flux}, "x_max": {"heat_flux": 0}}
    domain, layers = {"x": [0, 1], "t": [0, 100]}, [ICE | {"liquid": LIQUID | {"heat_capacity": 1}}]
    problem = layered(
        tmp_path, domain=domain, layers=layers, initial={"temperature": -0.3}, boundaries=walls
    )
    solution = on_even_mesh(problem, 40, 1600)
    thawed, frozen = (solution.melted(t=np.arange(100) + phase) for phase in (0.5, 1))
    assert np.all(thawed - frozen > 0.3)
    x = np.linspace(0, 1, 41)
    gained = np.trapezoid(solution.temperature(x=x, t=100) + 0.3, x) + 5 * solution.melted(t=100)
    assert abs(gained) < 1e-10 * 3  # 3 enters in one thaw, and as much leaves in each frost.
    assert solution.verdict.energy["imbalance"] < 1e-10


def test_it_agrees_with_gauss_newton_up_to_the_far_wall(tmp_path):
    solid = {
        "state": "solid",
        "conductivity": "2 - 0.3 * u + x",
        "heat_capacity": "1 + 0.1 * u",
        "source": -0.2,
    }
    outside = {
        "convection": {"coefficient": 3, "ambient": -1},
        "heat_flux": "0.02 * (1 - (u + 3)^4)",
    }
    path = write_problem(
        tmp_path,
        geometry="cylinder",
        domain={"x": [0.5, 1], "t": [0, 3]},
        phases=[LIQUID | {"state": "liquid", "initial": "0.9 - x"}, solid | {"initial": "0.9 - x"}],
        front={"temperature": 0, "latent_heat": 5, "initial": 0.9},
        boundaries={"x_min": {"heat_flux": 0}, "x_max": outside},
    )
    sharp, general = (solve(read_problem(path), method) for method in ("gauss-newton", "enthalpy"))
    assert sharp.verdict.verified and general.verdict.verified and general.reached_wall
    assert general.end_time == pytest.approx(sharp.end_time, rel=1e-3) and general.front(t=3) == 0.5
    assert all(
        "reaches the wall at x = 0.5 " in each.verdict.notes[-1] for each in (sharp, general)
    )
    x, t = np.linspace(0.5, 1, 21)[:, None], np.linspace(0.05, 0.99, 20) * sharp.end_time
    for quantity in "front", "fronts", "melted":
        np.testing.assert_allclose(
            getattr(general, quantity)(t=t), getattr(sharp, quantity)(t=t), atol=1e-3
        )
    np.testing.assert_allclose(
        general.temperature(x=x, t=t), sharp.temperature(x=x, t=t), atol=2e-3
    )
    np.testing.assert_allclose(general.heat_flux(x=1, t=t), sharp.heat_flux(x=1, t=t), rtol=3e-3)
    assert np.mean(general.liquid_fraction(x=x, t=t) == sharp.liquid_fraction(x=x, t=t)) > 0.99
    assert general.verdict.energy["walls"] == pytest.approx(sharp.verdict.energy["walls"], rel=2e-3)


def test_shells_with_a_contact_resistance_settle_as_resistances_in_series(tmp_path):
    layers = [INERT, {"conductivity": 4, "diffusivity": 2, "contact_resistance": 0.3}]
    solution = solve(
        layered(tmp_path, geometry="sphere", domain={"x": [0.5, 1], "t": [0, 5]}, layers=layers)
    )
    inner, contact, outer = 1 / 0.5 - 1 / 0.75, 0.3 / 0.75**2, (1 / 0.75 - 1) / 4
    flow = (WARM - COLD) / (inner + contact + outer)
    expected = COLD + flow * np.array([inner, inner + contact])
    np.testing.assert_allclose(
        solution.temperature(x=[0.75 - 1e-9, 0.75], t=5), expected, atol=1e-3
    )
    np.testing.assert_allclose(
        solution.gradient(x=[0.6, 0.9], t=5), flow / np.array([0.6**2, 4 * 0.9**2]), rtol=3e-3
    )
    assert solution.verdict.verified
    assert np.isnan(solution.front(t=T)).all() and not solution.melted(t=T).any()


def test_a_narrow_peak_in_the_heat_capacity_acts_as_its_latent_heat(tmp_path):
    step = "(1 + tanh(u / 1e-3)) / 2"
    peak = {
        "conductivity": f"2 - 1.5 * {step}",
        "heat_capacity": f"1 + {step} + 5e3 / sqrt(pi) * exp(-(u / 1e-3)^2)",
    }
    curve = ICE | {"melting": {"liquid_fraction": step}}
    for layer in peak, curve:
        solution = solve(layered(tmp_path, layers=[layer]), settings={"tolerance": 1e-2})
        assert solution.verdict.verified
        assert rms(solution.temperature(x=X, t=T) - neumann()[0](X, T)) < 2e-3


def test_a_brief_pulse_is_not_stepped_over(tmp_path):
    walls = {
        "x_min": {"temperature": "-1 + exp(-((t - 0.6183) / 1e-4)^2)"},
        "x_max": {"temperature": -1},
    }
    solution = solve(
        layered(tmp_path, layers=[SOLID], initial={"temperature": -1}, boundaries=walls)
    )
    # Duhamel's integral, for a pulse that is over.
    x, age = np.array([0.05, 0.1, 0.2]), 0.01
    expected = 1e-4 * np.sqrt(np.pi) * x / np.sqrt(8 * np.pi * age**3) * np.exp(-(x**2) / (8 * age))
    np.testing.assert_allclose(solution.temperature(x=x, t=0.6183 + age) + 1, expected, rtol=0.05)
    assert solution.verdict.verified


def test_fronts_appear_meet_and_vanish_and_are_saved(tmp_path):
    start, cold = {"temperature": 0, "liquid_fraction": 1}, {"temperature": COLD}
    solution = solve(
        layered(
            tmp_path,
            domain={"x": [0, 1], "t": [0, 1]},
            initial=start,
            boundaries={"x_min": cold, "x_max": cold},
        )
    )
    s = 2 * ONE_PHASE_RATE * np.sqrt(2 * np.array([0.05, 0.2]))
    solution.save(tmp_path / "saved")
    for each in solution, load(tmp_path / "saved"):
        assert each.verdict.verified and each.end_time == 1
        assert each.choice == "the problem is stated by layers"
        expected = [*np.transpose([s, 1 - s]), [np.nan] * 2, [np.nan] * 2]
        np.testing.assert_allclose(each.fronts(t=[0.05, 0.2, 0.9, 7]), expected, atol=1e-3)
        np.testing.assert_allclose(
            each.melted(t=[0, 0.05, 0.2, 0.9]), [1, *(1 - 2 * s), 0], atol=1e-3
        )
        np.testing.assert_array_equal(each.liquid_fraction(x=[0.1, 0.5, 0.9], t=0.05), [0, 1, 0])
        assert each.front(t=0.2) == each.fronts(t=0.2)[0] and each.fronts(t=[]).shape == (0, 1)


def test_a_second_front_calls_for_enthalpy_if_both_phases_are_stated(tmp_path):
    # The wall starts far below the solid, which must not pass for a front that came and went.
    walls, start = {"x_min": {"temperature": "-cos(7 * t)"}, "x_max": {"temperature": -0.1}}, -0.1
    phases = [LIQUID | {"state": "liquid"}, SOLID | {"state": "solid", "initial": start}]
    path = write_problem(
        tmp_path,
        **ONE_PHASE | {"domain": FREEZING["domain"], "phases": phases, "boundaries": walls},
    )
    solution = solve(read_problem(path))
    by_layers = solve(layered(tmp_path, initial={"temperature": start}, boundaries=walls))
    assert solution.method == "enthalpy" and "second front" in solution.choice
    assert solution.verdict.verified
    assert np.isfinite(solution.fronts(t=0.71)).sum() == 2 and solution.end_time == 1
    np.testing.assert_allclose(solution.melted(t=T), by_layers.melted(t=T), atol=1e-3)


@pytest.mark.parametrize(
    ("wall", "melts"),
    [("0.02 - cos(3 * t)^2", True), ("0 - cos(3 * t)^2", False), ("0.2 - 2 * t", False)],
)
def test_a_lone_phase_must_not_pass_its_melting_point(tmp_path, wall, melts):
    path = write_problem(tmp_path, **ONE_PHASE, boundaries={"x_min": {"temperature": wall}})
    verdict = solve(read_problem(path), "enthalpy").verdict
    assert (verdict.verified, verdict.needs_second_front) == (not melts, melts)
    if melts:
        assert (
            "would melt" in verdict.reasons[0] and "x = 0, from about t = 0.4" in verdict.reasons[0]
        )


def test_a_front_passes_an_open_end_under_forcing_with_too_many_breakpoints_for_gauss_newton(
    tmp_path,
):
    t = np.linspace(0, 1, 1101)
    wall = {
        "temperature": write_columns(
            tmp_path / "wall.csv", t=t, u=COLD + 0.002 * (-1) ** np.arange(len(t))
        )
    }
    domain = {"x": [0, 0.5], "t": [0, 1]}
    path = write_problem(
        tmp_path, **ONE_PHASE, domain=domain, open_ends=["x_max"], boundaries={"x_min": wall}
    )
    solution = solve(read_problem(path))
    np.testing.assert_allclose(solution.front(t=T), 2 * ONE_PHASE_RATE * np.sqrt(2 * T), rtol=1e-2)
    assert solution.verdict.verified and solution.end_time == 1 and solution.melted(t=1) == 0
    assert solution.method == "enthalpy" and "breakpoints" in solution.choice


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"front": {"temperature": "0.1 * t", "latent_heat": 1, "initial": 0}},
            "a melting point that varies",
        ),
        ({"front": ONE_PHASE["front"] | {"heat_flux": 1}}, "extra heat at the front"),
        ({"front": {"temperature": 0, "gradient": 1, "initial": 0}}, "needs a latent heat"),
        (
            {"phases": [SOLID | {"state": "solid"}, LIQUID | {"state": "liquid", "initial": -0.1}]},
            "supercooling",
        ),
    ],
)
def test_what_it_cannot_represent_is_refused_by_name(tmp_path, changes, message):
    walls = {
        wall: {"temperature": COLD}
        for wall in ("x_min", "x_max")[: len(changes.get("phases", [0]))]
    }
    with pytest.raises(InputError, match=message):
        solve(
            read_problem(write_problem(tmp_path, **ONE_PHASE | changes, boundaries=walls)),
            "enthalpy",
        )


def test_what_goes_wrong_only_while_solving_is_named(tmp_path, monkeypatch):
    walls = {"x_min": {"heat_flux": 9}, "x_max": {"heat_flux": 0}}
    with pytest.raises(
        InputError, match=r"layers\[0\]\.liquid\.conductivity: this must be positive.* at u = [23]"
    ):
        solve(
            layered(
                tmp_path,
                layers=[ICE | {"liquid": LIQUID | {"conductivity": "2 - u"}}],
                boundaries=walls,
            )
        )
    with pytest.raises(InputError, match=r"melting\.liquid_fraction: this must not fall"):
        solve(
            layered(
                tmp_path,
                layers=[ICE | {"melting": {"liquid_fraction": "u * (2 - u)"}}],
                boundaries=walls,
            )
        )
    verdict = solve(layered(tmp_path, layers=[SOLID | {"source": "9 * exp(u)"}])).verdict
    assert not verdict.verified and "may run away" in verdict.reasons[0]
    monkeypatch.setattr(mesh, "MESH", mesh.MESH._replace(most_steps=500))
    with pytest.raises(InputError, match=r"domain\.t: .* over the limit of 500"):
        solve(layered(tmp_path, boundaries=walls | {"x_min": {"temperature": "sin(999 * t)"}}))


def test_a_run_reports_its_share_of_the_time(tmp_path):
    reports = []
    problem = layered(tmp_path, layers=[SOLID | {"source": 1}])
    solve(problem, settings={"time_steps": 1024, "refinements": 0}, progress=reports.append)
    stages = [each.stage for each in reports if "1,024 steps, at" in each.stage]
    assert [stage.rpartition(" ")[2] for stage in stages[:4]] == ["0%", "25%", "50%", "75%"]


def test_a_long_run_that_creeps_stops_as_soon_as_a_short_one(tmp_path, monkeypatch):
    """From the middle of the time on, only steps of a millionth of the mesh's succeed."""
    problem, advance, calls = layered(tmp_path, layers=[SOLID | {"source": 1}]), sdirk.advance, []
    end = problem.domain["t"][1]

    def creeping(laws, layout, medium, state, forcing, lengths):
        calls.append(None)
        fails = (forcing["t"][:, 1] > end / 2) & (lengths > 1e-9 * end)
        return advance(laws, layout, medium, state, forcing, lengths * (np.cumsum(fails) == 0))

    monkeypatch.setattr(time_stepping, "advance", creeping)
    monkeypatch.setattr(time_stepping, "STEPPING", STEPPING._replace(halvings_in_reserve=50))
    solution = solve(problem, settings={"time_steps": 1024})
    assert "No time step leads beyond" in solution.verdict.reasons[0] and len(calls) < 300
    assert solution.end_time == pytest.approx(end / 2, rel=1e-3)


def test_a_thinned_series_stays_within_its_tolerance():
    random = np.random.default_rng(0)
    t = np.cumsum(random.uniform(0.1, 1, 700))
    values = np.column_stack([np.sin(t / 40), t > 99, random.normal(size=len(t))])
    recorder = SeriesRecorder()
    for block in slice(0, 258), slice(257, 261), slice(260, None):
        recorder.add(t[block], values[block], 1e-2)
    series = recorder.series(t)
    assert np.abs(series.at(np.arange(3), t[:, None]) - values).max() <= 1e-2
    assert len(series.keys) < 900


def test_derivatives_match_finite_differences_and_are_smooth_at_a_sharp_front(tmp_path):
    unknown = {"L": 5, "k": 2, "d": 0.25, "R": 0.1, "m": {"value": 0.05, "sd": 0.1}}
    ice = ICE | {
        "latent_heat": "L",
        "solid": SOLID | {"conductivity": "k"},
        "melting": "m",
        "contact_resistance": "R",
    }
    log = write_columns(tmp_path / "log.csv", x=0.1 + 0 * T, t=T, u=-0.9 + 0 * T)
    layers, walls = [INERT | {"thickness": "d"}, ice], {"x_max": {"temperature": WARM}}
    problem = layered(tmp_path, layers=layers, unknown=unknown, boundaries=walls, measurements=log)
    stepper = TimeStepper(
        body=Body(problem),
        u_range=TemperatureRange(-1.5, 1),
        knot_constants=problem.unknown,
        resolution=0,
    )
    even = mesh.SpaceTimeMesh(
        (np.linspace(0, 1, 7), np.linspace(0, 1, 56) ** 2), np.linspace(0, 1, 101) ** 2
    )
    forward = EnthalpyForward(stepper=stepper, mesh=even, accuracy=1e-3)
    guessed, late = Parameters.guessed(problem, forward.scales), T[T > 0.5]
    probes = {"x": np.repeat([0.1, 0.3, 1.2], len(late)), "t": np.tile(late, 3)}

    def simulated(vector):
        with jax.enable_x64(), np.errstate(all="ignore"):
            found = forward.simulate(replace(guessed, vector=vector), probes, {"t": late}, None)
        return [np.concatenate(pair) for pair in zip(found.temperature, found.front, strict=True)]

    jacobian = simulated(guessed.vector)[1]
    for column in (*range(5), 5, 7):  # The last two are the unknown wall's.
        for size, allowed in (1e-5, 1e-3), (3e-2, 0.1):
            step = size * np.eye(len(guessed.vector))[column]
            slope = (simulated(step)[0] - simulated(-step)[0]) / (2 * size)
            assert rms(jacobian[:, column] - slope) < allowed * rms(slope), (column, size)


def test_a_layers_latent_heat_is_recovered_from_readings(tmp_path):
    (u, s), places = neumann(), {"a": 0.1, "b": 0.4, "c": 0.9}
    noise = np.random.default_rng(0).normal(0, 0.005, (3, len(T)))
    columns = {name: u(x, T) + row for (name, x), row in zip(places.items(), noise, strict=True)}
    log = write_columns(tmp_path / "log.csv", t=T, **columns) | {"probes": places}
    problem = layered(
        tmp_path, layers=[ICE | {"latent_heat": "L"}], unknown={"L": 1}, measurements=log
    )
    solution = solve(problem, settings={"tolerance": 0.03})
    found, (low, high) = solution.unknown["L"], solution.front_band(t=T)
    assert solution.verdict.verified and found.low < 5 < found.high < found.low + 0.2
    assert np.all((low < s(T)) & (s(T) < high) & (high < 1.02 * low))
    assert solution.noise == pytest.approx(0.005, rel=0.2)


def test_problems_that_differ_only_in_their_numbers_have_the_same_laws(tmp_path):
    def body_with(source):
        return Body(layered(tmp_path, constants={"n": 2}, layers=[SOLID | {"source": source}]))

    first, second = body_with("3 * x^n"), body_with("(1 + sqrt(n)) * x^2")
    assert first.laws == second.laws and first.laws != body_with("3 * x^3").laws
    source, _ = first.laws.sources[0]
    assert source({"x": 2.0, **second.law_constants({})}) == pytest.approx(4 * (1 + np.sqrt(2)))


def test_grids_are_padded_to_a_few_sizes(tmp_path):
    body = Body(layered(tmp_path))
    stepper = TimeStepper(
        body=body, u_range=TemperatureRange(0, 1), knot_constants={}, resolution=0
    )
    sizes = [stepper.padded_size(nodes, 10**6) for nodes in (5, 129, 256, 257, 385, 3000, 5000)]
    assert sizes == [128, 192, 256, 384, 512, 3072, 6144]
