"""Whether new times follow on from those of a saved fit, and after how many steps."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from markov_poisoning.files.times.axis import Axis, lay_out

_KEPT = 40  # times: enough to show a step, and a working week


@dataclass(frozen=True)
class Ending:
    """The last times of a series."""

    kind: str  # "moment", "utc", "duration" or "number"
    times: list[str]
    step: str | None

    @classmethod
    def of(cls, times: pd.Index, step: str | None) -> "Ending":
        kind, plain = _comparable(times[-_KEPT:])
        return cls(kind, [str(time) for time in plain], step)

    def differs_in_step(self, step: str | None) -> bool:
        """If both are known. What follows a comma, such as daylight saving, is only a remark."""
        return bool(step and self.step and step.partition(",")[0] != self.step.partition(",")[0])

    def index(self) -> pd.Index:
        if self.kind == "number":
            return pd.Index(np.array(self.times, dtype=float))
        return (pd.TimedeltaIndex if self.kind == "duration" else pd.DatetimeIndex)(self.times)


@dataclass(frozen=True, eq=False)
class Sequel:
    axis: Axis  # of the new values
    follows: bool
    steps: int | None  # from the last old row to the first new one, if their times tell
    ending: Ending | None


def sequel(ending: Ending | None, axis: Axis) -> Sequel:
    """Values that have no times, or none of the same kind, are taken to come next."""
    if axis.times is None:
        return Sequel(axis, True, None, None)
    kind, times = _comparable(axis.times)
    if ending is None or kind != ending.kind:
        return Sequel(axis, True, None, Ending.of(axis.times, axis.step))
    old = ending.index()
    if times[0] <= old[-1]:
        both = old.union(times)
        joint = lay_out(both, np.zeros(len(both)))
        start, end = joint.clock()[joint.places[both.get_indexer([times[0], old[-1]])]]
        steps = int(start - end)
        return Sequel(axis, False, steps, Ending.of(axis.times, axis.step))

    # A few new times show no step of their own, and so no gaps. The old ones do.
    joint = lay_out(old.append(times), np.append(np.zeros(len(old)), axis.values))
    after = Ending(kind, Ending.of(joint.times, None).times, ending.step)
    if ending.differs_in_step(axis.step):
        return Sequel(axis, True, None, Ending.of(axis.times, axis.step))
    places = joint.places[len(old) :]
    first = places[places >= 0].min(initial=len(joint.values))
    clock = joint.clock()
    if len(joint.values) - first != len(axis.values):
        kept, moved = slice(first, None), np.where(places >= 0, places - first, -1)
        zone = getattr(axis.times, "tz", None)
        filled = (
            joint.times[kept].tz_localize("UTC").tz_convert(zone) if zone else joint.times[kept]
        )
        axis = replace(
            axis,
            values=joint.values[kept],
            times=filled.rename(axis.times.name),
            places=np.append(moved, -1)[axis.places],
            skipped=axis.skipped + len(joint.values) - first - len(axis.values),
            steps=clock[kept] - clock[first],
        )
    return Sequel(
        replace(axis, step=axis.step or ending.step),
        True,
        int(clock[min(first, len(clock) - 1)] - clock[joint.places[len(old) - 1]]),
        after,
    )


def _comparable(times: pd.Index) -> tuple[str, pd.Index]:
    if isinstance(times, pd.DatetimeIndex):
        return ("utc", times.tz_convert(None)) if times.tz else ("moment", times)
    return ("duration", times) if times.dtype.kind == "m" else ("number", times.astype(float))
