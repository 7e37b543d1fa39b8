"""The parts of any optimal control problem: weights, constraints, scaling and the parametric QP."""
