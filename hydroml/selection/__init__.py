"""Compares candidates on the same folds and chooses a winner: once, for every study."""
