"""A long fit shows a progress bar, on a terminal only."""

from contextvars import ContextVar

from tqdm import tqdm

_STAGE = 0.1  # the share of the bar that each stage before the last one fills
_LONG = 100_000  # values: a shorter series is fitted too soon to need a bar
HAS_OWN_BAR = ContextVar("has_own_bar", default=False)  # set by a caller that fits many series


class Progress(tqdm):
    """The bar for a series of that `size`, which runs from 0 to 1."""

    monitor_interval = 0
    n: float

    def __init__(self, size: int) -> None:
        form = "{desc} {bar} {percentage:3.0f}% {elapsed}"
        is_hidden = size < _LONG or HAS_OWN_BAR.get()
        # With disable=None, tqdm shows the bar only on a terminal.
        super().__init__(total=1, bar_format=form, leave=False, disable=is_hidden or None)

    def advance(self, stage: str, share: float = _STAGE) -> None:
        """Move the bar on by that `share`, and name the `stage` beside it."""
        if not self.disable:
            self.n = min(self.n + share, 1)
            self.set_description_str(stage)
