"""Benchmarks outside `relevo bench`. Run one with `python -m simulators.bench.standalone.NAME`."""
