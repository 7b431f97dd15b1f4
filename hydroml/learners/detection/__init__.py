"""Detectors, which learn healthy rows and score how far another row is from them."""
