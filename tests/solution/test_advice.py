"""A method refuses by name what it cannot honour, and no advice leads to a refusal."""

import pytest
from materials import FREEZING
from problem_files import FRONT, LIQUID, MELTING, write_problem

from stefan_eqx import InputError, read_problem, solve
from stefan_eqx.checks import Check, Code, Verdict
from stefan_eqx.problem import require_determined
from stefan_eqx.solution.advice import require_accepted, with_advice
from stefan_eqx.solvers.methods import METHODS

NETWORKS = {"natural-gradient", "adam", "adam-adaptive"}
LOG = {"file": "log.csv", "probes": {"A": 0.1}}
SOLID = LIQUID | {"state": "solid", "initial": 0}
BOTH = {"phases": [LIQUID, SOLID], "boundaries": MELTING["boundaries"] | {"x_max": {"gradient": 0}}}


def problem_with(folder, **changes):
    (folder / "log.csv").write_text("t,A\n0,0.8\n1,0.9\n")
    return read_problem(write_problem(folder, **changes))


@pytest.mark.parametrize(
    ("key", "changes", "refusing"),
    [
        ("measurements", {"measurements": None}, {"adam-adaptive"}),
        ("layers", FREEZING | {"phases": None, "front": None}, NETWORKS | {"gauss-newton"}),
        (
            "domain.y",
            {
                "domain": MELTING["domain"] | {"y": [0, 1]},
                "measurements": LOG | {"probes": {"A": [0.1, 0]}},
            },
            {"enthalpy"},
        ),
        ("front.heat_flux", {"front": FRONT | {"heat_flux": 1}}, {"enthalpy"}),
        ("front.gradient", {"front": FRONT | {"latent_heat": None, "gradient": -1}}, {"enthalpy"}),
        ("front.temperature", {"front": FRONT | {"temperature": "t"}}, {"enthalpy"}),
        ("front.position", {"front": FRONT | {"position": "0.5 + t"}}, {"enthalpy"}),
        (
            "front.position",
            {"front": FRONT | {"initial": None, "position": "0.5 + v * t"}, "unknown": {"v": 1}},
            {"enthalpy", "natural-gradient"},
        ),
        (
            "front.position",
            {"front": FRONT | {"initial": "s0", "position": "0.5 + t"}, "unknown": {"s0": 0.4}},
            NETWORKS | {"enthalpy"},
        ),
        ("final", {"phases": [LIQUID | {"final": 0}]}, {"enthalpy"}),
        ("initial", {"phases": [LIQUID | {"initial": -1}]}, {"enthalpy"}),
        *(
            (key, {"measurements": LOG | {key: 0.1}}, NETWORKS)
            for key in ("offset_sd", "position_sd", "lag")
        ),
        ("front", {"measurements": {"file": "log.csv", "front": "A"}}, NETWORKS),
        (
            "sd",
            {"front": FRONT | {"latent_heat": "L"}, "unknown": {"L": {"value": 1, "sd": 0.1}}},
            NETWORKS,
        ),
    ],
)
def test_a_refusal_names_the_key_and_the_methods_that_take_it(tmp_path, key, changes, refusing):
    problem = problem_with(tmp_path, **{"measurements": LOG} | changes)
    for method in refusing:
        with pytest.raises(InputError, match=key) as caught:
            solve(problem, method)
        advised = str(caught.value).rpartition(". Use ")[2].split(" or ")
        assert set(advised) == METHODS.keys() - refusing
    for method in METHODS.keys() - refusing:
        require_accepted(problem, method)
    # A network that fails advises gauss-newton without asking it.
    assert "gauss-newton" not in refusing or refusing >= NETWORKS


def advice_on_second_front(problem):
    checks = (Check.failure(Code.SECOND_FRONT, "It melts."),)
    verdict = Verdict(checks=checks, residuals={}, tolerance=1, energy={})
    return with_advice(problem, verdict).reasons[0].removeprefix("It melts. ")


def test_the_advice_on_a_second_front_names_every_change_that_it_takes(tmp_path):
    assert advice_on_second_front(problem_with(tmp_path, open_ends=["x_max"])) == (
        "State both phases, or layers; state the condition at the x_max wall; state the initial "
        "temperature on the high side of the front; remove open_ends; and solve by enthalpy."
    )
    changed = problem_with(tmp_path, **BOTH)
    require_determined(changed)
    require_accepted(changed, "enthalpy")
    assert advice_on_second_front(changed).startswith("Solve by enthalpy")


@pytest.mark.parametrize("phases", [{}, BOTH])
def test_enthalpy_is_not_advised_where_it_would_refuse(tmp_path, phases):
    advice = advice_on_second_front(
        problem_with(tmp_path, front=FRONT | {"heat_flux": 1}, **phases)
    )
    assert "refuses this problem: front.heat_flux" in advice and "olve by" not in advice


@pytest.mark.slow
def test_a_solution_carries_the_advice(tmp_path):
    cooled = {"x_min": {"temperature": "1 - 1.5 * t"}}
    problem = problem_with(tmp_path, front=FRONT | {"heat_flux": 0.1}, boundaries=cooled)
    assert "refuses this problem: front.heat_flux" in solve(problem).verdict.reasons[0]
