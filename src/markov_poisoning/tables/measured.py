"""Which columns of numbers are measurements, and why the others are not."""

import re

import numpy as np

from markov_poisoning.arrays import MIN_VALUES, Array, present

TEXT, TIME, GROUP = "text", "the time", "the group"
FLAG, CONSTANT, UNTIMED = "a flag", "constant", "without a time"
NOT_ASKED, NOT_SAVED = "not asked for", "in no saved fit"
_IDENTIFIER = re.compile(
    r"(id|uid|serial|code|zip|lat|latitude|lon|long|lng|longitude)|.* (id|uid|nr|code)"
    r"|(station|site|sensor|device|logger|subject|patient|well|stn)( (name|number|num))?"
)
_COUNTER = re.compile(r"index|idx|row|record|rec|recno|sample|scan|seq|no|nr|unnamed \d+|")
_FLAG = re.compile(r"(.* )?(flags?|qc|qa|qf|qualifier|status|fault|ignore|label|valid)( .*)?")
# Tin, nitric oxide, cadmium and the air's quality have these names too, so the values decide.
_PERHAPS_IDENTIFIER = re.compile(r"sn|.* no")
_PERHAPS_FLAG = re.compile(r"(.* )?(quality|qual|cd)( .*)?")
_MOST_FLAGS = 10  # different values, as a flag has one digit
_FEWEST_LEVELS = 4  # of whole numbers. A state or a switch has fewer
_MOSTLY = 0.9  # of a counter's steps are alike, between its restarts


def why_not_measured(name: str, values: Array) -> str:
    """Nothing if it is. The `values` are those of one group, in the table's order."""
    words = " ".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name))).casefold()
    seen = present(values)
    if not len(seen):
        return "empty"
    counts = np.unique_counts(seen).counts
    steps, levels, is_whole = np.diff(seen), len(counts), not (seen % 1).any()
    if words.endswith(" repaired"):
        return "a repair"
    if _IDENTIFIER.fullmatch(words) or (levels == 1 < len(seen) and words.isdecimal()):
        return "an identifier"
    seldom_falls = np.count_nonzero(steps < 0) <= (1 - _MOSTLY) * len(steps)
    if is_whole and seldom_falls and _PERHAPS_IDENTIFIER.fullmatch(words):
        return "an identifier"
    is_mostly_one_code = levels <= _MOST_FLAGS and counts.max() > len(seen) / 2
    is_named_a_flag = _FLAG.fullmatch(words) or (
        is_mostly_one_code and _PERHAPS_FLAG.fullmatch(words)
    )
    if is_whole and is_named_a_flag:
        return FLAG
    if is_whole and _COUNTER.fullmatch(words) and (steps >= 0).all():
        return "a counter"
    if len(seen) < MIN_VALUES:  # too few to judge, and to fit
        return ""
    if levels == 1:
        return CONSTANT
    usual_step = np.median(steps)
    if usual_step > 0 and np.isclose(steps, usual_step, rtol=1e-3, atol=0).mean() > _MOSTLY:
        return "a counter"
    if levels >= MIN_VALUES and (steps >= 0).all():
        return "a counter, as it never falls"
    return "a flag, by its few values" if is_whole and levels < _FEWEST_LEVELS else ""
