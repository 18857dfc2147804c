"""A grid solver for closed fronts as a command: level_set.py SOURCE TASK ANSWER CELLS [STEPS].

It needs NumPy and a C compiler. It writes the problem's formulas as C, and compiles them with the
SOURCE, level_set.c. That runs on ever finer grids up to CELLS, each of whose solutions is an
answer. STEPS is the number of time steps for each cell along the box. An answer's time is that of
its own grid's solve, without compilation and output.

It solves direct problems in two dimensions, with constant properties and walls of given
temperature.
"""

import ast
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

source, task, answer, most_cells = sys.argv[1], Path(sys.argv[2]), sys.argv[3], int(sys.argv[4])
steps_per_cell = float(sys.argv[5]) if sys.argv[5:] else 1.0
problem = json.loads((task / "problem.yaml").read_text())
front, walls = problem["front"], problem.get("boundaries", {})
phases = [*problem["phases"], {"passive": True}][:2]
OUTPUTS, FEWEST_CELLS = 50, 32
SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}
RENAMED = {"abs": "fabs", "min": "fmin", "max": "fmax", "pi": "M_PI"}
EXP1 = """static double exp1(double x) { /* A series, or a continued fraction. */
    double sum = 0, term = -1;
    if (x < 2) for (int k = 1; k < 25; k++) term *= -x / k, sum += term / k;
    else for (int k = 50; k > 0; k--) sum = k / (1 + k / (x + sum));
    return x < 2 ? sum - log(x) - 0.5772156649015329 : exp(-x) / (x + sum);
}"""


def in_c(formula: ast.expr | str | float) -> str:
    """Return a formula of the problem file as an expression in C."""
    match formula:
        case ast.BinOp(left, ast.Pow(), right):
            return f"pow({in_c(left)}, {in_c(right)})"
        case ast.BinOp(left, sign, right):
            return f"({in_c(left)} {SIGNS[type(sign)]} {in_c(right)})"
        case ast.UnaryOp(sign, operand):
            return f"({'-' * isinstance(sign, ast.USub)}{in_c(operand)})"
        case ast.Call(function, [first, *others]):
            if len(others) > 1:
                others = [ast.Call(function, others, [])]
            return f"{in_c(function)}({', '.join(map(in_c, [first, *others]))})"
        case ast.Name(name) if name in problem.get("constants", {}):
            return in_c(problem["constants"][name])
        case ast.Name(name):
            return RENAMED.get(name, name)
        case ast.Constant(float(number) | int(number)):
            return repr(float(number))
    return in_c(ast.parse(str(formula).replace("^", "**"), mode="eval").body)


def by_index(name: str, formulas: list) -> str:
    """Return a function in C that evaluates the formula with a given index."""
    cases = "".join(f"i == {i} ? {in_c(each)} : " for i, each in enumerate(formulas))
    return (
        f"static inline double {name}(int i, double x, double y, double t) {{ return {cases}0; }}"
    )


def header() -> str:
    """Return the text of problem.h."""
    k = [each.get("conductivity", 1) for each in phases]
    capacity = [
        each.get("heat_capacity", f"({own}) / ({each.get('diffusivity', 1)})")
        for each, own in zip(phases, k, strict=True)
    ]
    numbers = {f"{a.upper()}{i}": problem["domain"][a][i] for a in "xyt" for i in (0, 1)}
    numbers |= {"MELT": front["temperature"], "LATENT": front["latent_heat"]}
    numbers["SIGN"] = -1 if phases[0]["state"] == "solid" else 1
    pairs = {
        "K": k,
        "ALPHA": [f"({own}) / ({c})" for own, c in zip(k, capacity, strict=True)],
        "CONDUCTS": [int(not each.get("passive")) for each in phases],
    }
    heating = [f"({p.get('source', 0)}) / ({c})" for p, c in zip(phases, capacity, strict=True)]
    names = ("x_min", "x_max", "y_min", "y_max")
    return "\n".join(
        [
            EXP1,
            *(f"#define {name} ({in_c(value)})" for name, value in numbers.items()),
            *(f"#define {n} ((double[]){{{', '.join(map(in_c, v))}}})" for n, v in pairs.items()),
            by_index("shape", [front["initial"]["level_set"]]),
            "#define level(x, y, t) shape(0, x, y, t)",
            by_index("initial", [each.get("initial", 0) for each in phases]),
            by_index("heating", heating),
            by_index("wall", [walls.get(name, {}).get("temperature", 0) for name in names]),
        ]
    )


if (
    problem["domain"].keys() != {"x", "y", "t"}
    or not isinstance(front.get("initial"), dict)
    or "curvature" in str(front["temperature"])
    or "heat_flux" in front
    or "measurements" in problem
    or any(wall.keys() != {"temperature"} for wall in walls.values())
):
    sys.exit(
        "level_set.py solves direct problems for a plane level set, between fixed temperatures."
    )

with tempfile.TemporaryDirectory() as folder:
    Path(folder, "problem.h").write_text(header())
    program = f"{folder}/level_set"
    options = ["-O3", "-march=native", "-ffast-math", f"-I{folder}"]
    subprocess.run(["cc", *options, source, "-o", program, "-lm"], check=True)
    fields, seconds, grids = [], [], []
    while (cells := round(most_cells / 2 ** (len(grids) / 2))) >= FEWEST_CELLS:
        grids.insert(0, cells)
    for cells in grids:
        steps = OUTPUTS * int(np.ceil(steps_per_cell * cells / OUTPUTS))
        arguments = map(str, [program, cells, steps, OUTPUTS])
        printed = np.frombuffer(
            subprocess.run([*arguments], capture_output=True, check=True).stdout
        )
        fields.append(printed[:-1].reshape(OUTPUTS + 1, -1, 2).T.reshape(2, -1))
        seconds.append(printed[-1])
u, level_set = np.swapaxes(fields, 0, 1)
np.savez(answer, u=u, level_set=level_set, cpu_seconds=seconds, step=grids)
