"""Drives a synthetic market into a running cluster and times the answers: load, demo and bots."""
