"""The likelihood estimator, which is not in the paper. docs/likelihood.md states its model.

    the gold standard     `general.model`; or, learnt from clean data, `first_order`
    how it is recorded    `recording`
    the poison            `episodes`, and the chain of `general.model`

`estimator` and `general.selector` choose a model. The filters and the fitting take one, and
`applying` runs a fitted one on new values.
"""
