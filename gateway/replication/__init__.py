"""Clusters that share one journal through a replicated log. docs/standby.md is the manual.

Only `jetstream` has a socket, and only `replica` has threads and a clock.
"""
