"""NATS servers and replicated clusters on one machine: to try a standby, test it and time it."""
