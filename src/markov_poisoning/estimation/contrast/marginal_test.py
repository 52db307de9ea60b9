"""Is there any poison that the contrasts can see?"""

import numpy as np

from markov_poisoning.arrays import Array, present
from markov_poisoning.estimation.blocks import Blocks
from markov_poisoning.model.grid import Grid

_LEVELS = np.array([0.005, 0.02, 0.05, *np.arange(1, 10) / 10, 0.95, 0.98, 0.995])
_CRITICAL = 3.4  # two-sided 1% for the 15 levels together, by Bonferroni


def marginals_differ(series: Array, clean: Array) -> bool:
    """Whether F differs from F0 beyond chance."""
    grid = Grid.at_quantiles(np.concatenate([series, clean]), _LEVELS)
    cdfs, variances, sizes = [], [], []
    for values in (series, clean):
        bins, blocks = grid.bins(values), Blocks.serial(grid.ranks(values))
        cdfs.append(grid.cdf(bins))
        variances.append((blocks.noise_of_cdf(bins, grid.missing) ** 2).sum(axis=0))
        sizes.append(len(present(values)))
    # Without poison both have one long-run variance, and the longer series knows it better.
    long_run = np.average(np.array(variances) * np.c_[sizes], axis=0, weights=sizes)
    variance = np.maximum(long_run, _LEVELS * (1 - _LEVELS)) * (1 / sizes[0] + 1 / sizes[1])
    return bool((np.abs(cdfs[0] - cdfs[1]) > _CRITICAL * np.sqrt(variance)).any())
