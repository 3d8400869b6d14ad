"""The supervisor, which `slackwater up` runs: it starts the processes and keeps them alive."""
