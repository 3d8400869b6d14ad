"""The order book's data structures. Nothing here imports `slackwater.shards.rules`."""
