"""Timings beside other libraries. Run `python -m benchmarks` from the checkout."""
