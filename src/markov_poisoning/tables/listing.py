"""What became of each series of a table, worst first, in a few lines."""

from markov_poisoning.errors import printable
from markov_poisoning.tables.tasks import Outcome

_MOST_NOTES = 5  # on what was left out, on the terminal. The report has each file's
_UNREMARKABLE = ("no_poison", "weak_dependence")  # in a table, most columns may be clean


def worst_first(outcomes: list[Outcome]) -> list[Outcome]:
    """Failures, and then by the share flagged or suspect. A group's absent column is omitted."""
    listed = (each for each in outcomes if each.count or each.failure)

    def rank(each: Outcome) -> tuple[bool, float]:
        return not each.failure, -(each.flagged + each.suspect) / max(each.count, 1)

    return sorted(listed, key=rank)


def remarks_on(outcome: Outcome) -> list[str]:
    return [code for code in dict.fromkeys(outcome.warnings) if code not in _UNREMARKABLE]


def left_out_in_words(reasons: dict[str, str]) -> str:
    by_reason: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        by_reason.setdefault(reason, []).append(name)
    return "; ".join(f"{', '.join(names)} ({reason})" for reason, names in by_reason.items())


def listing(
    outcomes: list[Outcome], left_out: dict[str, dict[str, str]], most: int | None = None
) -> str:
    """`left_out` has each file's reasons. At `most` so many series that were cleaned are listed."""
    ranked = worst_first(outcomes)
    cleaned = [each for each in ranked if not each.failure]
    rows = [("series", "values", "flagged", "share", "suspect", "warnings")]
    for each in cleaned[:most]:
        numbers = f"{each.count:,}", f"{each.flagged:,}", f"{each.flagged / each.count:.1%}"
        rows.append(
            (
                " ".join(each.task.title.split()),
                *numbers,
                f"{each.suspect:,}",
                ", ".join(remarks_on(each)),
            )
        )
    width = max(len(row[0]) for row in rows)
    lines = [
        "{:<{width}}{:>11}{:>9}{:>8}{:>9}  {}".format(*row, width=width).rstrip() for row in rows
    ]
    if rest := len(cleaned) - len(rows) + 1:
        lines.append(f"… and {rest:,} more, in the report.")
    by_words: dict[str, list[str]] = {}
    for source, reasons in left_out.items():
        by_words.setdefault(left_out_in_words(reasons), []).append(source)
    notes = []
    for words, (first, *others) in list(by_words.items())[: most and _MOST_NOTES]:
        of = f" of {first}" + f" and {len(others)} more" * bool(others)
        notes += [f"Left out{of * (len(by_words) > 1)}: {words}."] * bool(words)
    notes += [
        f"Not evaluated: {each.task.title}. {each.failure}" for each in ranked if each.failure
    ]
    return printable("\n".join([*lines * bool(cleaned), *[""] * bool(notes and cleaned), *notes]))
