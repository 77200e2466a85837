"""How good a correction is: metrics and warnings."""
