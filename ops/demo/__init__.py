"""What `slackwater demo` shows."""
