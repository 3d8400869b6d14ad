"""The command line, and all that wires the other packages together."""
