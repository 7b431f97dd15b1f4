"""Model files: their cards, and the repository that holds them."""
