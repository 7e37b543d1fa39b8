"""The measured sets and the peers of benchmark_identify.py."""
