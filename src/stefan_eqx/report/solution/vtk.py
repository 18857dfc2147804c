"""Write a level set's fields and front as series of VTK files, which ParaView opens."""

from pathlib import Path

import numpy as np

from stefan_eqx.solution.solution import Solution

TIMES = 11
NODES = {2: 129, 3: 33}
"""The nodes of the fields' grid along each axis, by the number of dimensions."""
_SERIES = {"fields": "vti", "front": "vtu"}
NAMES = (
    *(f"vtk/{name}_{i:02d}.{suffix}" for name, suffix in _SERIES.items() for i in range(TIMES)),
    *(f"vtk/{name}.pvd" for name in _SERIES),
)


def write_vtk(solution: Solution, folder: Path) -> None:
    """Write the files `NAMES` under `folder`. Each .pvd file gives its series the times."""
    from pyevtk.vtk import VtkGroup

    (folder / "vtk").mkdir(exist_ok=True)
    times = np.linspace(solution.problem.domain["t"][0], solution.end_time, TIMES)
    for name, write in ("fields", _write_fields), ("front", _write_front):
        stem = folder / "vtk" / name
        files = [write(solution, t, f"{stem}_{index:02d}") for index, t in enumerate(times)]
        group = VtkGroup(str(stem))
        for file, t in zip(files, times.tolist(), strict=True):
            group.addFile(file, t)
        group.save()


def _write_fields(solution: Solution, t: float, stem: str) -> str:
    """Write the temperature and the liquid fraction on a uniform grid, and return the path."""
    from pyevtk.hl import imageToVTK

    domain, space = solution.problem.domain, solution.problem.space
    axes = [np.linspace(*domain[axis], NODES[len(space)]) for axis in space]
    at = dict(zip(space, map(np.atleast_3d, np.meshgrid(*axes, indexing="ij")), strict=True))
    return imageToVTK(
        stem,
        origin=(*(float(nodes[0]) for nodes in axes), 0.0)[:3],
        spacing=(*(float(nodes[1] - nodes[0]) for nodes in axes), 1.0)[:3],
        pointData={
            "temperature": solution.temperature(t=t, **at),
            "liquid_fraction": solution.liquid_fraction(t=t, **at),
        },
    )


def _write_front(solution: Solution, t: float, stem: str) -> str:
    """Write the front as lines or triangles, and return the path."""
    from pyevtk.hl import unstructuredGridToVTK
    from pyevtk.vtk import VtkLine, VtkTriangle

    if len(solution.problem.space) == 3:
        (vertices, cells), kind = solution._zero_set.surface(t), VtkTriangle
    else:
        at = solution._zero_set.vertices(t)
        vertices = np.column_stack([at["x"], at["y"], 0 * at["x"]])
        cells, kind = np.flatnonzero(np.diff(at["piece"]) == 0)[:, None] + [0, 1], VtkLine
    return unstructuredGridToVTK(
        stem,
        *np.ascontiguousarray(vertices.T, float),
        connectivity=cells.ravel().astype(np.int64),
        offsets=cells.shape[1] * np.arange(1, len(cells) + 1),
        cell_types=np.full(len(cells), kind.tid, np.uint8),
    )
