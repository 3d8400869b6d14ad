"""The matching engine and the shard process that runs it.

`book` holds the data structures, and `rules` the market's rules. Start reading at `engine`.
"""
