"""The steps that can be applied to each pixel."""
