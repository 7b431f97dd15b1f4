"""Calibrates what goes with a fitted model: prediction intervals, valid regions and alarm limits."""
