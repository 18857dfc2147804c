"""`snakemake --logger stefan-eqx` prints only progress, warnings and errors.

Snakemake finds the plugin by this package's name.
"""

import logging
import sys
import time
from collections import Counter

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent

# The least time between two lines of progress.
INTERVAL_SECONDS = 15
# A failed job has said its own cause. These would bury that under its whole command.
HIDDEN_WARNINGS = ("RuleException:\nCalledProcessError", "Cannot restore", "Exiting because a job")
# These are printed although they are no warnings.
SHOWN_MESSAGES = ("Nothing to be done", "Creating conda environment")


class LogHandler(LogHandlerBase):
    """This handler counts Snakemake's jobs by rule, and prints the few messages that matter."""

    writes_to_stream = has_filter = has_formatter = True
    writes_to_file = needs_rulegraph = False

    def __post_init__(self) -> None:
        self.planned: Counter[str] = Counter()
        self.finished: Counter[str] = Counter()
        self.rules: dict[int, str] = {}
        self.last_printed = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        """Count the job that `record` tells of, or print its message if a user needs it."""
        details = vars(record)
        event, text = details.get("event"), record.getMessage()
        if event == LogEvent.RUN_INFO and "stats" in details:
            self.planned = Counter(details["stats"])
        elif event == LogEvent.JOB_INFO:
            self.rules[details["jobid"]] = details["rule_name"]
        elif event == LogEvent.JOB_FINISHED:
            self.finished.update(["total", self.rules.get(details["job_id"], "")])
            self._print_progress()
        elif event == LogEvent.JOB_ERROR:
            print(
                f"A job of rule {details['rule_name']} failed. Its log: {' '.join(details['log'])}",
                file=sys.stderr,
            )
        elif text.startswith(SHOWN_MESSAGES) or (
            record.levelno >= logging.WARNING and not text.startswith(HIDDEN_WARNINGS)
        ):
            print(text, file=sys.stderr)

    def _print_progress(self) -> None:
        """Print how many jobs are done, if a line is due or all are done."""
        left = self.planned["total"] - self.finished["total"]
        is_due = left == 0 or time.monotonic() - self.last_printed >= INTERVAL_SECONDS
        if not is_due or self.finished["verdict"]:  # The verdict is to be the last word.
            return
        self.last_printed = time.monotonic()
        counts = {
            rule: f"{self.finished[rule]} of {self.planned[rule]}" for rule in ("total", "train")
        }
        trainings = f", with {counts['train']} trainings" if self.planned["train"] else ""
        print(
            f"{time.strftime('%H:%M:%S')} {counts['total']} jobs done{trainings}", file=sys.stderr
        )
