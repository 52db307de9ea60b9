"""A fitted model on new values, with nothing estimated again.

`learnt` holds the model, and `carried` where the series left off. `estimate` runs both on.
"""
