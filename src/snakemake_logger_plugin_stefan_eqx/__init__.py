"""`snakemake --logger stefan-eqx`: a line of progress now and then, warnings and errors, and nothing else."""

import logging
import sys
import time
from collections import Counter

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent

INTERVAL_SECONDS = 15
# A failed job has said its own cause. These would bury that under its whole command.
NOISE = ("RuleException:\nCalledProcessError", "Cannot restore", "Exiting because a job")
NEWS = ("Nothing to be done", "Creating conda environment")


class LogHandler(LogHandlerBase):
    writes_to_stream = has_filter = has_formatter = True
    writes_to_file = needs_rulegraph = False

    def __post_init__(self) -> None:
        self.planned: Counter[str] = Counter()
        self.finished: Counter[str] = Counter()
        self.rules: dict[int, str] = {}
        self.spoken = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        details = vars(record)
        event, text = details.get("event"), record.getMessage()
        if event == LogEvent.RUN_INFO and "stats" in details:
            self.planned = Counter(details["stats"])
        elif event == LogEvent.JOB_INFO:
            self.rules[details["jobid"]] = details["rule_name"]
        elif event == LogEvent.JOB_FINISHED:
            self.finished.update(["total", self.rules.get(details["job_id"], "")])
            self._say_progress()
        elif event == LogEvent.JOB_ERROR:
            print(
                f"A job of rule {details['rule_name']} failed. Its log: {' '.join(details['log'])}",
                file=sys.stderr,
            )
        elif text.startswith(NEWS) or (
            record.levelno >= logging.WARNING and not text.startswith(NOISE)
        ):
            print(text, file=sys.stderr)

    def _say_progress(self) -> None:
        left = self.planned["total"] - self.finished["total"]
        is_due = left == 0 or time.monotonic() - self.spoken >= INTERVAL_SECONDS
        if not is_due or self.finished["verdict"]:  # The verdict is to be the last word.
            return
        self.spoken = time.monotonic()
        counts = {
            rule: f"{self.finished[rule]} of {self.planned[rule]}" for rule in ("total", "train")
        }
        trainings = f", with {counts['train']} trainings" if self.planned["train"] else ""
        print(
            f"{time.strftime('%H:%M:%S')} {counts['total']} jobs done{trainings}", file=sys.stderr
        )
