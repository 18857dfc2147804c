"""These tests have formulas so brief or so narrow that evenly spread points would skip them."""

import numpy as np
import pytest
from problem_files import FRONT, LIQUID, write_problem

import stefan_eqx
from stefan_eqx.physics.pulses import pulses_of
from stefan_eqx.result import Fit
from stefan_eqx.verification.verdict import verify

pytestmark = pytest.mark.slow

FLASH = "exp(-((t - 37.3) / 0.003)^2) / 0.003 / sqrt(pi)"  # Its integral is 1.


def slab(folder, flux, source=0, initial=0):
    """Return a slab that has time to cool, so that each unit of heat moves its front by 0.2."""
    return stefan_eqx.read_problem(
        write_problem(
            folder,
            domain={"x": [0, 4], "t": [0, 100]},
            phases=[LIQUID | {"initial": initial, "source": source}],
            front=FRONT | {"latent_heat": 5, "initial": 0.5},
            boundaries={"x_min": {"heat_flux": flux}},
        )
    )


@pytest.mark.parametrize(
    ("flux", "source", "heat"),
    [
        (FLASH, 0, 1),
        (
            f"0.01 * sin(pi * t / 25)^2 * (1 - t / 100)^2 + {FLASH}",
            0,
            1 + 1 / 6 - 1 / (64 * np.pi**2),
        ),
        (0, f"100 * exp(-(x / 0.1)^2) * {FLASH}", 5 * np.sqrt(np.pi)),
        ({"file": "flash.csv"}, 0, 1),
    ],
)
def test_a_flash_of_heat_melts_its_due(flux, source, heat, tmp_path):
    (tmp_path / "flash.csv").write_text("t,q\n0,0\n37.3,0\n37.3001,1e4\n37.3002,0\n100,0\n")
    solution = stefan_eqx.solve(slab(tmp_path, flux, source))
    assert solution.verdict.verified, solution.verdict.reasons
    assert solution.front(t=100) == pytest.approx(0.5 + 0.2 * heat, rel=1e-4)


@pytest.mark.parametrize(
    ("source", "initial", "heat"),
    [
        ("40 * exp(-200 * x) * exp(-t / 5)", 0, 1),
        (0, "10 * exp(-((x - 0.3) / 0.02)^2)", 0.2 * np.sqrt(np.pi)),
    ],
)
def test_heat_in_a_thin_layer_melts_its_due(source, initial, heat, tmp_path):
    solution = stefan_eqx.solve(slab(tmp_path, 0, source, initial))
    assert solution.verdict.verified, solution.verdict.reasons
    assert solution.front(t=100) == pytest.approx(0.5 + 0.2 * heat, rel=1e-4)


def test_verification_rejects_a_solution_that_overlooked_the_flash(tmp_path):
    without = Fit(stefan_eqx.solve(slab(tmp_path, 0.01))._model, {})
    assert (
        "heat flux at x = 0 has a residual"
        in verify(slab(tmp_path, f"0.01 + {FLASH}"), without, 0).reasons[0]
    )


def test_a_steady_cycle_has_no_pulses(tmp_path):
    assert not len(pulses_of(slab(tmp_path, "2 + sin(2 * pi * t)")))
    rise, top, fall = pulses_of(slab(tmp_path, f"2 + sin(2 * pi * t) + {FLASH}"))[0]
    assert [top, fall - rise] == pytest.approx([37.3, 0.006 * np.sqrt(np.log(2))], abs=5e-4)
