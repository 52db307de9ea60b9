"""A progress bar for long series. It shows on a terminal only."""

from contextvars import ContextVar

from tqdm import tqdm

_STAGE = 0.1  # of the work, for each stage before the last
_LONG = 100_000
HAS_OWN_BAR = ContextVar("has_own_bar", default=False)  # a caller, which fits many series


class Progress(tqdm):
    monitor_interval = 0
    n: float

    def __init__(self, size: int) -> None:
        form = "{desc} {bar} {percentage:3.0f}% {elapsed}"
        super().__init__(
            total=1, bar_format=form, leave=False, disable=size < _LONG or HAS_OWN_BAR.get() or None
        )

    def advance(self, stage: str, share: float = _STAGE) -> None:
        if not self.disable:
            self.n = min(self.n + share, 1)
            self.set_description_str(stage)
