"""The estimators, on arrays. `methods` lists them, and `estimate` says what each offers."""
