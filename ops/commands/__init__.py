"""One module for each command. `slackwater.ops.cli.main` imports only the one that is asked for."""
