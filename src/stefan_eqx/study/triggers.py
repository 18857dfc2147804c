"""Makes Snakemake start exactly the jobs that are stale, by its ordinary rule: an input is newer than an output.

Jobs depend on each other through their stamps alone, and all stamps get one date, long ago. The trigger is a little
newer, and is an input of every job: an ancient one where the job is up to date. Its content is new each time,
since Snakemake overlooks the date of an input whose checksum it knows.
"""

import os
import secrets
from pathlib import Path

from stefan_eqx.files import atomic
from stefan_eqx.study.layout import TRIGGER
from stefan_eqx.study.plan import Plan

LONG_AGO = 1_000_000_000  # seconds since 1970


def set_dates(plan: Plan) -> None:
    for job in plan.jobs.values():
        stamp = Path(job.stamp)
        stamp.parent.mkdir(parents=True, exist_ok=True)
        stamp.touch()
        # An archive may restore its files with the date 0, which Snakemake takes for no date at all.
        too_old = (path for path in map(Path, plan.outputs(job)) if path.exists() and path.stat().st_mtime < LONG_AGO)
        for path in stamp, *too_old:
            os.utime(path, (LONG_AGO, LONG_AGO))
    with atomic(TRIGGER) as scratch:
        scratch.write_text(secrets.token_hex(), encoding="utf-8")
        os.utime(scratch, (LONG_AGO + 60, LONG_AGO + 60))
