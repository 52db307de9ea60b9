"""One row of the benchmark table."""

from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
HEADER = "| what | takes | beside | which takes | ratio |\n|---|--:|---|--:|--:|"


@dataclass(frozen=True)
class Outcome:
    what: str
    ours: float
    beside: str = ""
    other: float | None = None
    unit: str = "s"

    def __str__(self) -> str:
        cells = [self.what, self._shown(self.ours), self.beside, "", ""]
        if self.other is not None:
            cells[3:] = self._shown(self.other), f"{self.ours / self.other:.2g}"
        return f"| {' | '.join(cells)} |"

    def _shown(self, amount: float) -> str:
        if self.unit == "s" and amount < 0.3:
            return f"{1000 * amount:.3g} ms"
        return f"{amount:.3g} {self.unit}" if amount < 100 else f"{amount:,.0f} {self.unit}"
