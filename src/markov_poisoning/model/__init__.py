"""The hidden chain, gold standards, poisons, and how to simulate them."""
