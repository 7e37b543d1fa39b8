"""The plan as an acados solver."""
