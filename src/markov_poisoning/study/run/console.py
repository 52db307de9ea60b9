"""This module prints a run's progress in fits, then any failures, then where the report is."""

import logging
import signal
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from markov_poisoning.study.run.plan import Plan
from markov_poisoning.study.run.record import MEASURE_FAILED, Record
from markov_poisoning.study.run.status import read_statuses

_INTERRUPTED = "Interrupted. Finished batches are kept: run the same command again to go on."
_INTERRUPTED_STATUS = 130  # as a shell gives it
_PREAMBLE = ("workflow_started", "run_info", "resources_info")  # Snakemake's events
# These keep the output short enough to read.
_SECONDS_A_LINE = 15  # at least, between lines of progress that stay on the screen
_LEAST_PROGRESS = 0.05  # of the work, between such lines in a pipe
_LONG_FIT = 10  # seconds, after which a fit is named
_MOST_FAILURES = 12  # cells that are named; the report has the others

_FitsKey = tuple[str, int, str]  # a scenario, a size and an estimator


class Terminal:
    def __init__(self, quiet: bool) -> None:
        self._quiet, self.interrupted = quiet, False

    def say(self, text: str, end: str = "\n") -> None:
        """Print the text, unless the run is quiet."""
        if not self._quiet:
            self.alert(text, end)

    def alert(self, text: str, end: str = "\n") -> None:
        """Print the text, even if the run is quiet."""
        if not self.interrupted:
            erase = "\r\033[K" if sys.stderr.isatty() else ""  # a line that moves
            print(erase + text, end=end, file=sys.stderr, flush=True)

    def filter_snakemake(self, keep: Callable[[logging.LogRecord], bool]) -> None:
        """Filter Snakemake's messages on the terminal. Its own `quiet` would empty its log too."""
        for handler in logging.getLogger("snakemake.logging").handlers:
            if type(handler).__name__ == "ColorizingTextHandler":
                handler.addFilter(keep)

    def handle_ctrl_c(self) -> None:
        """Make Ctrl-C print one line, in place of an error from each job that it stops."""
        in_main_thread = threading.current_thread() is threading.main_thread()
        if in_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, self._interrupt)
            self.filter_snakemake(lambda record: not self.interrupted)

    def _interrupt(self, *_: Any) -> None:
        self.alert(_INTERRUPTED)
        self.interrupted = True
        raise SystemExit(_INTERRUPTED_STATUS)  # Snakemake takes it as it does KeyboardInterrupt

    def exit_if_interrupted(self) -> None:
        if self.interrupted:
            raise SystemExit(_INTERRUPTED_STATUS)


class Console:
    def __init__(self, plan: Plan, terminal: Terminal) -> None:
        self._plan, self._terminal = plan, terminal
        self._say, self._alert = terminal.say, terminal.alert
        self._started = 0.0
        self._ended = threading.Event()

    def worth_showing(self, record: logging.LogRecord) -> bool:
        """Return whether to show one of Snakemake's messages. Its errors are always shown."""
        if record.levelno > logging.INFO:
            return True
        if str(record.msg).startswith("Nothing to be done"):  # no handler runs after this
            self._say(record.getMessage())
            self.finish()
            return False
        return not self._started and str(getattr(record, "event", "")) not in _PREAMBLE

    def start(self, batches: list[str] | None) -> None:
        """Say how much there is to do, and start to follow the progress of these batches."""
        plan, self._started = self._plan, time.time()
        if batches is None:
            batches = [name for name in plan.batches if not Path(plan.batch_file(name)).exists()]
        overrides = plan.study.overrides
        if plan.study.quick:
            self._say(
                "This is a trial: it shows that the study runs, and its figures mean nothing."
            )
        elif overrides and "name" not in overrides and Path(plan.summary).exists():
            self._alert(
                f"Note: this run has --config {', '.join(overrides)}, and replaces the results in "
                f"{plan.results} and {plan.figures}.\n  To keep both, add name=OTHER to --config, "
                "or pass --directory. `git restore results figures` brings committed ones back."
            )
        total = sum(batch.fits for batch in plan.batches.values())
        fits = sum(plan.batches[name].fits for name in batches)
        self._say(f"Study {plan.study.name}: {fits:,} fits to do, {total - fits:,} already done.")
        if batches or plan.study.has_rounds:
            threading.Thread(target=self._follow, args=(batches,), daemon=True).start()

    def finish(self) -> None:
        """Say where the results are, and exit with an error if an estimator succeeded nowhere.

        Its batches are always tried again, so no later run has nothing to do, and passes.
        """
        self._ended.set()
        hopeless = self._report_failures()
        report, estimates = Path(self._plan.results, "report.html"), Path(self._plan.estimates)
        took = f"Done in {_duration(time.time() - self._started)}. " if self._started else ""
        if report.exists() and estimates.exists() and _written(report) >= _written(estimates):
            self._say(f"{took}The report is {report.resolve()}")
        else:
            self._say(f"{took}The results are in {report.parent.resolve()}")
        if hopeless:
            self._alert(f"ERROR: no fit succeeded for {', '.join(hopeless)}. Mend the cause above.")
            raise SystemExit(1)

    def fail(self, log: list[str]) -> None:
        """Say that the study stopped on an error, and where its log is."""
        self._ended.set()
        self._terminal.exit_if_interrupted()
        self._alert(f"The study stopped on the error above. The full log is {', '.join(log)}")

    def _follow(self, batches: list[str]) -> None:
        """Print progress: one moving line on a terminal, or a line for each twentieth in a pipe."""
        live = sys.stderr.isatty()
        last_time, last_share = time.time(), 0.0
        seen = set(self._plan.batches)
        while not self._ended.wait(1 + len(batches) / 1000):
            if added := self._added_by_rounds(seen):
                batches, last_share = batches + added, 0.0
            if not batches or last_share == 1:
                continue
            line, share, slow = self._progress(batches)
            is_due = time.time() - last_time >= _SECONDS_A_LINE
            has_news = slow or (not live and share - last_share >= _LEAST_PROGRESS)
            if share == 1 or (is_due and has_news):
                self._say("\n".join([line, *slow]))
                last_time, last_share = time.time(), share
            elif live:
                self._say(line, end="")

    def _added_by_rounds(self, seen: set[str]) -> list[str]:
        """Return the batches to fit that are not yet `seen`, and add them to that set."""
        plan = self._plan
        new = [name for name in plan.batches if name not in seen]
        seen.update(new)
        new = [
            name for name in new if not 0 <= _written(Path(plan.batch_file(name))) < self._started
        ]
        if new:
            self._say(f"Another round: {sum(plan.batches[name].fits for name in new):,} more fits.")
        return new

    def _progress(self, names: list[str]) -> tuple[str, float, list[str]]:
        """Return a line of progress, the share of the work done, and a line for each slow fit."""
        batches, done, slow = self._plan.batches, dict.fromkeys(names, 0), []
        for name in names:
            if _written(Path(self._plan.batch_file(name))) >= self._started:
                done[name] = batches[name].fits
            elif _written(log := Path(self._plan.fit_log(name))) >= self._started:
                for count, current, seconds in read_statuses(log, self._started):
                    done[name] += count
                    if seconds > _LONG_FIT:
                        slow.append(f"  still fitting {current}, after {_duration(seconds)}")
        work = sum(batches[name].seconds * (done[name] / batches[name].fits) for name in names)
        share = work / sum(batches[name].seconds for name in names)
        line = f"{sum(done.values()):,} of {sum(batches[name].fits for name in names):,} fits"
        if 0 < share < 1:
            seconds_left = (time.time() - self._started) * (1 / share - 1)
            line += f", about {_duration(seconds_left)} left"
        return line, share, slow

    def _report_failures(self) -> list[str]:
        """Print the failures and the warnings, and return the estimators that succeeded nowhere."""
        plan, warned = self._plan, 0
        tried, counts = Counter[_FitsKey](), Counter[_FitsKey]()  # all fits, and the failed ones
        first: dict[_FitsKey, str] = {}  # the first error of each
        failed_measures: dict[str, list[tuple[str, str]]] = {}  # each one's messages, with the logs
        not_failed = Counter[str]()  # by estimator
        for name in plan.current:
            batch, path = plan.batches[name], Path(plan.batch_file(name))
            record = Record.of(path) if path.exists() else Record()
            warned += record.warned
            if record.warned and batch.analysis.measures:
                for measure, message in _failed_measures(path):
                    failed_measures.setdefault(measure, []).append((message, plan.fit_log(name)))
            for estimator in batch.analysis.estimators:
                not_failed[str(estimator)] += len(batch.replicates)
                tried[batch.cell.scenario, batch.cell.n, str(estimator)] += len(batch.replicates)
            for estimator, (count, error) in record.failures.items():
                cell = (batch.cell.scenario, batch.cell.n, estimator)
                counts[cell] += count
                not_failed[estimator] -= count
                again = " The next run tries again." if record.retry else ""
                first.setdefault(cell, f"{error}\n  See {plan.fit_log(name)}.{again}")

        def survivors(cell: _FitsKey) -> int:
            return tried[cell] - counts[cell]

        for cell in sorted(counts, key=survivors)[:_MOST_FAILURES]:
            (scenario, n, estimator), failed = cell, counts[cell]
            opening = "Warning:" if survivors(cell) else "ERROR: EVERY FIT FAILED."
            self._alert(
                f"{opening} {failed:,} of {failed + survivors(cell):,} fits failed for {estimator} "
                f"on {scenario}, n = {n:,}.\n  First: {first[cell]}"
            )
        if len(counts) > _MOST_FAILURES:
            self._alert(
                f"Fits failed in {len(counts) - _MOST_FAILURES} more cells: see the report."
            )
        for measure, failures in failed_measures.items():
            message, log = failures[0]
            self._alert(
                f"Warning: the measure {measure} failed on {len(failures):,} fits, which have no "
                f"value for it.\n  First: {message}\n  See {log}."
            )
        if warned:
            self._alert(f"Fits that gave a warning: {warned:,}. The report lists the messages.")
        return [estimator for estimator, count in not_failed.items() if not count]


def _failed_measures(batch_file: Path) -> Iterator[tuple[str, str]]:
    """Yield the measure and the message of each failure."""
    import pyarrow.parquet as pq

    with pq.ParquetFile(batch_file) as file:
        warnings = file.read(["warnings"])["warnings"].to_pylist()
    for line in "\n".join(filter(None, warnings)).splitlines():
        if line.startswith(MEASURE_FAILED):
            measure, _, message = line.removeprefix(MEASURE_FAILED).partition(": ")
            yield measure, message


def _written(path: Path) -> float:
    try:
        return path.stat().st_mtime
    except OSError:
        return -1


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
