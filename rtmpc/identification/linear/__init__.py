"""State-space methods, and the choice among linear models."""
