"""The engine: what holds across rules, its parts one by one, and `explain`."""
