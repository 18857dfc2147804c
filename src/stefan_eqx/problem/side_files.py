"""The CSV files that a problem file names: tables and readings."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from stefan_eqx.problem.definition import Readings
from stefan_eqx.problem.faults import Key
from stefan_eqx.problem.names import Names
from stefan_eqx.problem.table import Table


class SideFiles:
    def __init__(self, folder: Path, domain: Mapping[str, tuple[float, float]], names: Names) -> None:
        self.folder, self.domain, self.names = folder, domain, names

    def table(self, key: Key, stated: Any) -> Table:
        import pandas as pd

        rows = pd.read_csv(self.folder / stated.file).to_numpy(float)
        return Table(rows[:, 0], rows[:, 1])

    def readings(self, stated: Any) -> Readings:
        import pandas as pd

        rows = pd.read_csv(self.folder / stated.file, float_precision="round_trip")
        noise = stated.noise and self.names.number(("measurements", "noise"), stated.noise)
        times = rows[stated.time or "t"]
        if not pd.api.types.is_numeric_dtype(times):
            clock = pd.to_datetime(times)
            times = self.domain["t"][0] + (clock - clock.min()).dt.total_seconds()
        t = times.to_numpy(float)
        if not stated.probes:
            y = rows["y"].to_numpy(float) if "y" in self.domain else None
            ones = np.ones(len(t), int)
            return Readings(rows["x"].to_numpy(float), y, t, rows["u"].to_numpy(float), ones, 0 * ones, (), noise)
        probe = np.repeat(np.arange(len(stated.probes)), len(t))
        at = np.array([[self.names.number((), part) for part in place] for place in stated.probes.values()])[probe]
        u = rows[list(stated.probes)].to_numpy(float).T.ravel()
        y = at[:, 1] if "y" in self.domain else None
        t = np.tile(t, len(stated.probes))
        return Readings(at[:, 0], y, t, u, np.ones(len(u), int), probe, tuple(stated.probes), noise)
