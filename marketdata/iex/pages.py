"""What a checkpoint stores of TOPS and DEEP. Only add fields, with defaults."""

from msgspec import Struct


class Page(Struct, array_like=True, gc=False):
    """A run of consecutive blocks that fits in one segment. `first` is the first one's number."""

    first: int
    offset: int
    count: int
    blocks: bytes


class FeedsState(Struct):
    """The stored state of TOPS and DEEP. The last page of each is the one still being filled."""

    system_events: int
    trades: int
    tops: list[Page]
    deep: list[Page]
    rules_version: int = 1
