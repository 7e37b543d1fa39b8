"""The measured sets and the peers of identify.py."""
