"""The terminal, which a run shares with Snakemake and with the user's Ctrl-C."""

import logging
import signal
import sys
import threading
from collections.abc import Callable
from typing import Any

_INTERRUPTED = "Interrupted. Finished batches are kept: run the same command again to go on."
_INTERRUPTED_STATUS = 130  # as a shell gives it


class Terminal:
    def __init__(self, quiet: bool) -> None:
        self._quiet, self.interrupted = quiet, False

    def say(self, text: str, end: str = "\n") -> None:
        if not self._quiet:
            self.alert(text, end)

    def alert(self, text: str, end: str = "\n") -> None:
        """Even under --quiet."""
        if not self.interrupted:
            erase = "\r\033[K" if sys.stderr.isatty() else ""  # a line that moves
            print(erase + text, end=end, file=sys.stderr, flush=True)

    def filter_snakemake(self, keep: Callable[[logging.LogRecord], bool]) -> None:
        """On the terminal only. Its own `quiet` would empty its log file too."""
        for handler in logging.getLogger("snakemake.logging").handlers:
            if type(handler).__name__ == "ColorizingTextHandler":
                handler.addFilter(keep)

    def handle_ctrl_c(self) -> None:
        """One line, in place of an error from each job that it stops."""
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
