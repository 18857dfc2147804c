"""A fit's derivatives stay right while a phase rests at its melting point, between two fronts."""

import numpy as np
import pytest
from problem_files import write_problem

import stefan_eqx

WAX = {"conductivity": 0.3, "heat_capacity": 1.8e6}
TUBE = {
    "geometry": "cylinder",
    "domain": {"x": [0, 0.02], "t": [0, 3000]},
    "phases": None,
    "front": None,
    "layers": [{"solid": WAX, "liquid": WAX, "latent_heat": 1.6e8, "melting": 42}],
    "initial": {"temperature": 20},
    "boundaries": {
        "x_max": {"convection": {"coefficient": "h", "ambient": "52 + 25 * cos(t / 700)"}}
    },
}


@pytest.mark.slow
def test_the_interval_from_readings_of_a_freeze_back_is_that_of_whole_solves(tmp_path):
    def solved(**keys):
        problem = stefan_eqx.read_problem(write_problem(tmp_path, **TUBE, **keys))
        return stefan_eqx.solve(problem)

    t, noise = np.linspace(120, 3000, 13), 0.01
    low, true, high = (solved(constants={"h": h}).liquid_share(t=t) for h in (114, 120, 126))
    rows = "".join(f"{time},{share}\n" for time, share in zip(t, true, strict=True))
    (tmp_path / "log.csv").write_text("t,share\n" + rows)
    measurements = {"file": "log.csv", "liquid_share": "share", "noise": noise}
    fit = solved(unknown={"h": 100}, measurements=measurements)
    expected = 2 * 1.96 * noise / np.linalg.norm((high - low) / 12)
    assert fit.unknown["h"].value == pytest.approx(120, rel=0.02)
    assert fit.unknown["h"].high - fit.unknown["h"].low == pytest.approx(expected, rel=0.2)
