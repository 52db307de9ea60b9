"""Episodes are bursts with a level and a length of their own.

They are found first, under a gold standard that needs next to no fitting, because a fitted one
would absorb them. `steps` is that gold standard, `model` gives the odds of one episode or stuck
run, and `search` finds the likeliest set of them.
"""
