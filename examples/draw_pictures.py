"""Solve the examples, and redraw their pictures in docs/images/."""

from pathlib import Path

import stefan_eqx
from stefan_eqx.report import panels, style

HERE = Path(__file__).parent
PICTURES = {"lake-ice": [panels.temperature], "cold-tray": [panels.front, panels.readings]}

for name, rows in PICTURES.items():
    subject = panels.Subject(stefan_eqx.solve(stefan_eqx.read_problem(HERE / name / "problem.yaml")))
    assert subject.solution.verdict.verified, subject.solution.verdict.reasons
    picture = style.picture(style.compose([row(subject) for row in rows]))
    picture.save(HERE.parent / "docs" / "images" / f"{name}.png", optimize=True)
