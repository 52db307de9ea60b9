"""With clean data, a first-order gold standard has an exact likelihood, which is quick to fit."""
