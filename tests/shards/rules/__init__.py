"""Each rule, as a short story whose outcome was worked out from the rule and not from a run."""
