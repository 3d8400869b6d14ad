"""The web console: a process of its own, and an ordinary client of the others."""
