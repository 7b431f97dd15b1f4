"""Regressors: polynomials, splines, Gaussian processes, networks and trees."""
