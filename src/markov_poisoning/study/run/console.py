"""What a run prints: progress in fits, then any failures, then where the report is."""

import logging
import sys
import threading
import time
from collections import Counter
from pathlib import Path

from markov_poisoning.study.run.plan import Plan
from markov_poisoning.study.run.record import Record
from markov_poisoning.study.run.status import read_statuses

_PREAMBLE = ("workflow_started", "run_info", "resources_info")  # Snakemake's events
_SECONDS_A_LINE = 15
_LONG_FIT = 10  # seconds
_MOST_FAILURES = 12


class Console:
    def __init__(self, plan: Plan, quiet: bool) -> None:
        self._plan, self._quiet = plan, quiet
        self._started = 0.0
        self._ended = threading.Event()

    def hush_snakemake(self) -> None:
        """On the terminal only, and never its errors. Its own `quiet` would hide both."""
        for handler in logging.getLogger("snakemake.logging").handlers:
            if type(handler).__name__ == "ColorizingTextHandler":
                handler.addFilter(self._worth_showing)

    def _worth_showing(self, record: logging.LogRecord) -> bool:
        if record.levelno > logging.INFO:
            return True
        if str(record.msg).startswith("Nothing to be done"):  # no handler runs after this
            self._say(record.getMessage())
            self.finish()
            return False
        return not self._started and str(getattr(record, "event", "")) not in _PREAMBLE

    def start(self, batches: list[str]) -> None:
        plan, self._started = self._plan, time.time()
        overrides = plan.study.overrides
        if overrides and "name" not in overrides and Path(plan.summary).exists():
            _print(
                f"Note: this run has --config {', '.join(overrides)}, and replaces the results in "
                f"{plan.results} and {plan.figures}.\n  To keep both, add name=OTHER to --config, "
                "or pass --directory. `git restore results figures` brings committed ones back."
            )
        total = sum(batch.fits for batch in plan.batches.values())
        fits = sum(plan.batches[name].fits for name in batches)
        self._say(f"Study {plan.study.name}: {fits:,} fits to do, {total - fits:,} already done.")
        if batches:
            threading.Thread(target=self._follow, args=(batches,), daemon=True).start()

    def finish(self) -> None:
        self._ended.set()
        self._report_failures()
        report, estimates = Path(self._plan.results, "report.html"), Path(self._plan.estimates)
        took = f"Done in {_duration(time.time() - self._started)}. " if self._started else ""
        if report.exists() and estimates.exists() and _written(report) >= _written(estimates):
            self._say(f"{took}The report is {report.resolve()}")
        else:
            self._say(f"{took}The results are in {report.parent.resolve()}")

    def fail(self, log: list[str]) -> None:
        self._ended.set()
        _print(f"The study stopped on the error above. The full log is {', '.join(log)}")

    def _follow(self, batches: list[str]) -> None:
        """On a terminal, one line that moves. In a pipe, a line for each twentieth of the work."""
        live = sys.stderr.isatty()
        last_time, last_share = time.time(), 0.0
        while not self._ended.wait(1 + len(batches) / 1000):
            line, share, slow = self._progress(batches)
            due = time.time() - last_time >= _SECONDS_A_LINE
            if share == 1 or (due and (slow or (not live and share - last_share >= 0.05))):
                self._say("\n".join([line, *slow]))
                last_time, last_share = time.time(), share
            elif live:
                self._say(line, end="")
            if share == 1:
                return

    def _progress(self, names: list[str]) -> tuple[str, float, list[str]]:
        """A line, the share of the work that is done, and a line for each slow fit."""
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
            line += f", about {_duration((time.time() - self._started) * (1 / share - 1))} left"
        return line, share, slow

    def _report_failures(self) -> None:
        plan, counts = self._plan, Counter[tuple[str, int, str]]()
        first: dict[tuple[str, int, str], str] = {}
        for name, batch in plan.batches.items():
            if Path(plan.batch_file(name)).exists():
                record = Record.of(plan.batch_file(name))
                for estimator, (count, error) in record.failures.items():
                    cell = (batch.cell.scenario, batch.cell.n, estimator)
                    counts[cell] += count
                    again = " The next run tries again." if record.retry else ""
                    first.setdefault(cell, f"{error}\n  See {plan.fit_log(name)}.{again}")

        def survivors(cell: tuple[str, int, str]) -> int:
            return plan.scenarios[cell[0]].replicates - counts[cell]

        for cell in sorted(counts, key=survivors)[:_MOST_FAILURES]:
            (scenario, n, estimator), failed = cell, counts[cell]
            opening = "Warning:" if survivors(cell) else "ERROR: EVERY FIT FAILED."
            _print(
                f"{opening} {failed:,} of {failed + survivors(cell):,} fits failed for {estimator} "
                f"on {scenario}, n = {n:,}.\n  First: {first[cell]}"
            )
        if len(counts) > _MOST_FAILURES:
            _print(f"Fits failed in {len(counts) - _MOST_FAILURES} more cells: see the report.")

    def _say(self, text: str, end: str = "\n") -> None:
        if not self._quiet:
            _print(text, end)


def _print(text: str, end: str = "\n") -> None:
    erase = "\r\033[K" if sys.stderr.isatty() else ""  # the moving line
    print(erase + text, end=end, file=sys.stderr, flush=True)


def _written(path: Path) -> float:
    try:
        return path.stat().st_mtime
    except OSError:
        return -1


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
