"""What surrounds a fitted model: prediction intervals, valid regions and alarm limits."""
