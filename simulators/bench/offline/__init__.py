"""Measurements of speed and memory. Run each alone: `python -m benchmarks.NAME`."""
