"""What the engine, the signals and market data exchange besides messages and events.

Each of those is a *core*: logic with no socket, clock or global randomness, which a thin process
drives. Not part of the public library.
"""

from msgspec import Struct

from slackwater.events import Signal


class Flag(Struct, array_like=True, gc=False):
    """A change of a signal, with the sequence number of the quote or `signal` that caused it.

    A flag with `seq` 0 came from a timer, at `signal.time`: it takes effect after the book's own
    timers of that instant and before any input of it. Any other takes effect with its cause,
    before the book settles.
    """

    seq: int
    signal: Signal


class State(Struct):
    """The whole state of the books, the signals or market data, as a checkpoint holds it.

    Equal states have equal bytes, whatever the shard or the build. `common` is what every shard
    knows alike (time, settings, users), so that any set of `symbols` can be restored beside it.
    Both are stored on disk: their formats are released.
    """

    common: bytes
    symbols: dict[str, bytes]
