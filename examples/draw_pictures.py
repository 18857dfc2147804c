"""Solve the examples, or those that are named, and redraw their pictures in docs/images/."""

import sys
from pathlib import Path

import stefan_eqx
from stefan_eqx.report import panels, style

HERE = Path(__file__).parent
PICTURES = {
    "lake-ice": [panels.temperature],
    "cold-tray": [panels.front, panels.readings],
    "road": [panels.front],
    "wallboard": [panels.front, panels.temperature],
    "freeze-pipes": [panels.front],
    "melting-block": [panels.front],
}

for name in sys.argv[1:] or PICTURES:
    subject = panels.Subject(
        stefan_eqx.solve(stefan_eqx.read_problem(HERE / name / "problem.yaml"))
    )
    assert subject.solution.verdict.verified, subject.solution.verdict.reasons
    picture = style.picture(style.compose([row(subject) for row in PICTURES[name]]))
    picture.save(HERE.parent / "docs" / "images" / f"{name}.png", optimize=True)
