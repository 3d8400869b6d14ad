"""What the engine, the signals and market data exchange besides messages and events.

Each of those is a *core*: logic with no socket, clock or global randomness, which a thin process
drives. Not part of the public library.
"""

from msgspec import Struct


class State(Struct):
    """The whole state of the books, the signals or market data, as a checkpoint holds it.

    Equal states have equal bytes, whatever the shard or the build. `common` is what every shard
    knows alike (time, settings, users), so that any set of `symbols` can be restored beside it.
    Both are stored on disk: their formats are released.
    """

    common: bytes
    symbols: dict[str, bytes]
