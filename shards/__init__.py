"""The book, the rules and the shard process."""
