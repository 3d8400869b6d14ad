"""What a checkpoint stores of TOPS and DEEP. Only add fields, with defaults."""

from msgspec import Struct


class Page(Struct, array_like=True, gc=False):
    """As many consecutive blocks as fit in one segment."""

    first: int
    offset: int
    count: int
    blocks: bytes


class FeedsState(Struct):
    """The last page of each feed is the one still being filled."""

    system_events: int
    trades: int
    tops: list[Page]
    deep: list[Page]
