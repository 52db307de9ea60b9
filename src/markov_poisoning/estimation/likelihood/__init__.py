"""The likelihood estimator, which is not in the paper. docs/likelihood.md gives its steps.

    the gold standard     `general.model`; or, learnt from clean data, `first_order`
    how it is recorded    `recording`
    the poison            `episodes`, and the chain of `general.model`

`selection` turns data into a `fitted` model. `decoding` turns that model, and any values, into
probabilities and a repair.
"""
