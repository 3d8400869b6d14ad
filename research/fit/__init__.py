"""Trains an instability model on quotes. This needs the extra `slackwater[research]`."""
