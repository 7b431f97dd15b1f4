"""A user's scikit-learn and Lightning models, behind the contracts that the built-in learners keep."""
