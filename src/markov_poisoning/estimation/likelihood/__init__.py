"""The likelihood estimator is the default method. It is not in the paper.

`selection` turns data into a `fitted` model, and `decoding` turns that model and any values into
probabilities and a repair. docs/likelihood.md states the whole method. The model has three parts:

    the gold standard     `general.model`; or, learnt from clean data, `first_order`
    how it is recorded    `recording`
    the poison            `episodes`, and the chain of `general.model`

Thresholds stand at the top of their module. One that is "set by trial" is a working value with no
derivation: its comment says what it is for, and not that it is the best.
"""
