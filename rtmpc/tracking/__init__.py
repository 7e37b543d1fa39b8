"""The tracking problem: a steady-state target, and the plan that leads to it."""
