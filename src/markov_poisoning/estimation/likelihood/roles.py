"""Which values are the gold standard's and which are poison, before any model is fitted."""

FREE, CLEAN, POISONED = range(3)  # states of the chain, as a user or an episode may tell them
GOLD, HIDDEN = 3, 4  # outside the chain: a value of the clean data, and one that is not read

RECURRING = 0.15  # of the time: a level that the series keeps for longer is one of its own
PREVAILING = 0.3  # of the time: so is then a level that never moves, as a pump at rest
FREQUENT = 0.02  # bursts for each value: so many show their law, and are left to the chain
