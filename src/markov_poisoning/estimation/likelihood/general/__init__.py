"""The general fit learns a gold standard from the series, as rich as the evidence allows.

`model` states it. `moves`, `kalman`, `filter` and `posterior` are Kim's filter. `gold_step` and
`poison_step` are the M-steps that `search` strings together, and `selector` and `evidence` choose
among the results.
"""
