"""A slow, obvious book to hold the real one against. It shares no matching code with `shards`."""
