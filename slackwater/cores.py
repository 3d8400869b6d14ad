"""What the cores hand each other besides messages and events. Not part of the public library."""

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
    """A core's whole state. Equal states have equal bytes, whatever the shard or the build.

    `common` is what every shard knows alike (time, settings, users), so that any set of
    `symbols` can be restored beside it. Both are stored on disk: their formats are released.
    """

    common: bytes
    symbols: dict[str, bytes]
