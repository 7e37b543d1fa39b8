"""A controller as the back ends get it: estimator, guards and problem."""
