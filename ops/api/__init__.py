"""The HTTP API, which the console's process serves. docs/http.md is its manual."""
