"""One row of the benchmark table."""

from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
HEADER = "| what | beside | measured | target | met |\n|---|---|---|---|---|"


def shown(amount: float, unit: str) -> str:
    return f"{1000 * amount:.3g} ms" if unit == "s" and amount < 0.3 else f"{amount:.3g} {unit}"


@dataclass(frozen=True)
class Outcome:
    what: str
    beside: str
    measured: str
    target: str
    met: bool

    @classmethod
    def faster(cls, what: str, beside: str, ours: float, other: float, times: float) -> "Outcome":
        measured = f"{shown(ours, 's')} against {shown(other, 's')}: {other / ours:.3g}× faster"
        return cls(what, beside, measured, f"{times:g}× faster", other / ours >= times)

    @classmethod
    def within(
        cls, what: str, beside: str, ours: float, other: float, times: float, unit: str = "s"
    ) -> "Outcome":
        measured = f"{shown(ours, unit)} against {shown(other, unit)}: {ours / other:.3g}×"
        return cls(what, beside, measured, f"at most {times:g}×", ours / other <= times)

    @classmethod
    def under(cls, what: str, amount: float, limit: float, unit: str = "s") -> "Outcome":
        return cls(what, "", shown(amount, unit), f"{limit:g} {unit}", amount <= limit)

    def __str__(self) -> str:
        cells = (
            self.what,
            self.beside,
            self.measured,
            self.target,
            "yes" if self.met else "**no**",
        )
        return f"| {' | '.join(cells)} |"
