"""The batch of true plants behind benchmark_defaults.py. Nothing here uses rtmpc's numerics."""
