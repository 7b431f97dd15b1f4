"""Optimisers, and the folds on which a learner validates itself."""
