"""The problems and the contestants of the speed benchmarks."""
