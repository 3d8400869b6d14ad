"""Slackwater's public library."""
