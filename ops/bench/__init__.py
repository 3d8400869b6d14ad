"""Benchmarks: `slackwater bench` times the core, and `make bench` runs the whole suite."""
