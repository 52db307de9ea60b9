"""Print the benchmark table. Name benchmarks as arguments to run only those."""

import os
import sys

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # before numpy loads

import commands
import library
import released
import studies
import tables
from outcome import HEADER

BENCHMARKS = (
    library.contrasts,
    released.both_contrasts,
    library.pairwise,
    library.likelihood,
    released.papers_cells,
    library.growth_in_n,
    released.first_fit,
    released.long_series,
    tables.forty_columns,
    tables.applying,
    released.reading,
    released.installing,
    released.paper,
    studies.solve,
    studies.calling_r,
    commands.growth_in_replicates,
    commands.starting_up,
)

print(HEADER)
for benchmark in BENCHMARKS:
    if benchmark.__name__ in sys.argv[1:] or not sys.argv[1:]:
        for outcome in benchmark():
            print(outcome, flush=True)
