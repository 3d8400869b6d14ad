"""Benchmarks: `slackwater bench` times the core, and `python -m ops.bench` is the whole suite."""
