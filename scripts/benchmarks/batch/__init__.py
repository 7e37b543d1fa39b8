"""The batch of true plants behind defaults.py. Nothing here uses rtmpc's numerics."""
