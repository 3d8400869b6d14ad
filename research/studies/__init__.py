"""Studies of a tape: how well the signals predict, and what the protections buy."""
