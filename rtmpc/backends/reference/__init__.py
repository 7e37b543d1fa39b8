"""The ``casadi`` back end, which the C is tested against."""
