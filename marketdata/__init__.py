"""Feeds going out, and readers of market data files."""
