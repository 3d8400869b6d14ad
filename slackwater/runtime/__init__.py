"""What every process needs from its host: configuration, files, logs, metrics and an event loop."""
