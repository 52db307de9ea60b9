"""What is known of a value before the fit."""

FREE, CLEAN, POISONED = range(3)  # states of the chain, as a user or an episode may tell them
GOLD, HIDDEN = 3, 4  # outside the chain: a value of the clean data, and one that is not read
