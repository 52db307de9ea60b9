import os
import subprocess
import sys

# An AR(1) and an AR(2), so that both of the likelihood's filters run.
FITS = """
import numpy as np
from scipy.signal import lfilter

import markov_poisoning as mp

rng = np.random.default_rng(0)
for polynomial in ([1, -0.7], [1, -1.1, 0.5]):
    series, clean = lfilter([1], polynomial, rng.normal(size=(2, 1000)))
    poisoned = np.repeat(rng.random(500) < 0.15, 2)
    series[poisoned] = rng.normal(4, 1, poisoned.sum())
    for method in ("likelihood", "pairwise", "h4m"):
        fit = mp.fit(series, clean, method)
        print(method, fit.alpha, fit.beta, dict(fit.intervals))
"""


def test_code_just_compiled_and_code_from_the_cache_give_the_same_bits(tmp_path):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", FITS]
    compiled = subprocess.check_output(command, env=environment, text=True)
    assert len(compiled.splitlines()) == 6 and any(tmp_path.rglob("*.nbc"))
    assert subprocess.check_output(command, env=environment, text=True) == compiled
