"""The names of the months, in the main European languages."""

import unicodedata

_NAMES = """
january february march april may june july august september october november december
januar februar maerz april mai juni juli august september oktober november dezember
janner feber marz april mai juni juli august september oktober november dezember
jaenner februar mrz april mai juni juli august september oktober november desember
janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre
enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre
gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre
janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro
januari februari maart april mei juni juli augustus september oktober november december
januari februari mrt april maj juni juli augusti september oktober november december
januar februar marts april maj juni juli august september oktober november december
styczen luty marzec kwiecien maj czerwiec lipiec sierpien wrzesien pazdziernik listopad grudzien
stycznia lutego marca kwietnia maja czerwca lipca sierpnia wrzesnia pazdziernika listopada grudnia
"""
_STARTS = {
    (name[:length], number)
    for language in _NAMES.strip().splitlines()
    for number, name in enumerate(language.split(), 1)
    for length in range(3, len(name) + 1)
}
_MONTHS = {start: number for start, number in _STARTS if start != "jui"}  # juin, or juillet


def month_of(word: str) -> int | None:
    """From a name, or from three or more of its first letters."""
    return _MONTHS.get(without_accents(word).rstrip("."))


def without_accents(text: str) -> str:
    """In lower case, too."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(each for each in letters if not unicodedata.combining(each))
