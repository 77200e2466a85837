"""Isotope labelling: isotopologues, and their correction for natural abundance."""
