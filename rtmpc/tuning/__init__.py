"""Margins, and the default tuning that they decide."""
