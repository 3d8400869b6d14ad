"""One module for each command. `ops.cli` imports only the one that is asked for."""
