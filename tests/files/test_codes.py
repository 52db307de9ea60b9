import numpy as np
import pytest

from markov_poisoning.files.cells.codes import Codes, without_codes


def treated(rng, level, sd, code, missing=None):
    values = rng.normal(level, sd, 500).round(2)
    values[[3, 4, 90]] = code
    found, _, warnings = without_codes(values, Codes.given(missing), "It")
    assert np.flatnonzero(found != values).tolist() in ([], [3, 4, 90])
    return "gap" if np.isnan(found).any() else "named" if warnings else "value"


@pytest.mark.parametrize(
    ("level", "sd", "code", "outcome"),
    [
        *((10, 3, code, "gap") for code in (-9999, -999, -99.9, 9999.9, -6999, 65535, 9.97e36)),
        (10, 3, np.float32(-999.9), "gap"),
        (60_000, 20_000, -9999, "gap"),
        (7, 1, 99, "named"),
        (200, 20, 999, "named"),
        (90, 4, 99, "value"),
        (10_000, 300, 9999, "value"),
        (10, 3, 500, "named"),
        (1200, 200, -200, "named"),
        (0.6, 0.1, -9.99, "named"),
        (10, 3, 25, "value"),
        (300, 3, 0, "value"),
    ],
)
def test_a_code_is_a_gap_only_where_it_cannot_be_a_value(rng, level, sd, code, outcome):
    assert treated(rng, level, sd, code) == outcome


def test_codes_can_be_listed_and_switched_off(rng):
    assert treated(rng, 7, 1, 99, [99]) == treated(rng, 7, 1, -9999, [99]) == "gap"
    assert {treated(rng, 7, 1, -9999, off) for off in (False, [], "none", ["none", 99])} == {
        "value"
    }
