"""Which columns of numbers are measurements, and why the others are not."""

import re

import numpy as np

from markov_poisoning.arrays import MIN_VALUES, Array, present

TEXT, TIME, GROUP = "text", "the time", "the group"
NOT_ASKED, NOT_SAVED = "not asked for", "in no saved fit"
_IDENTIFIER = re.compile(
    r"(id|uid|serial|sn|code|zip|lat|latitude|lon|long|lng|longitude)|.* (id|uid|no|nr|code)"
    r"|(station|site|sensor|device|logger|subject|patient|well|stn)( (name|number|num))?"
)
_COUNTER = re.compile(r"index|idx|row|record|rec|recno|sample|scan|seq|no|nr|unnamed \d+|")
_FLAG = re.compile(
    r"(.* )?(flags?|qc|qa|qf|quality|qual|qualifier|status|cd|fault|ignore|label|valid)( .*)?"
)
_FEWEST_LEVELS = 4  # of whole numbers. A state or a switch has fewer
_MOSTLY = 0.9  # of a counter's steps are alike, between its restarts


def why_not_measured(name: str, values: Array) -> str:
    """Nothing if it is. The `values` are those of one group, in the table's order."""
    words = " ".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name))).casefold()
    seen = present(values)
    if not len(seen):
        return "empty"
    steps, levels, is_whole = np.diff(seen), len(np.unique(seen)), not (seen % 1).any()
    if words.endswith(" repaired"):
        return "a repair"
    if _IDENTIFIER.fullmatch(words) or (levels == 1 < len(seen) and words.isdecimal()):
        return "an identifier"
    if is_whole and _FLAG.fullmatch(words):
        return "a flag"
    if is_whole and _COUNTER.fullmatch(words) and (steps >= 0).all():
        return "a counter"
    if len(seen) < MIN_VALUES:  # too few to judge, and to fit
        return ""
    if np.median(steps) > 0 and np.isclose(steps, np.median(steps), rtol=1e-3).mean() > _MOSTLY:
        return "a counter"
    if levels >= MIN_VALUES and (steps >= 0).all():
        return "a counter, as it never falls"
    # A constant is not left out, since it may be a dead sensor.
    return "a flag, by its few values" if is_whole and 1 < levels < _FEWEST_LEVELS else ""
