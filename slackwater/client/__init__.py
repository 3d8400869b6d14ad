"""The Python client. Import its names from `slackwater`; docs/client.md is its manual."""
