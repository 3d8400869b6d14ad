"""What a checkpoint stores of TOPS, DEEP and DEEP+. Only add fields, with defaults."""

from msgspec import Struct


class Page(Struct, array_like=True, gc=False):
    """A run of consecutive blocks that fits in one segment. `first` is the first one's number."""

    first: int
    offset: int
    count: int
    blocks: bytes


class StoredPrints(Struct, array_like=True, gc=False):
    """One symbol's `slackwater.marketdata.iex.prints.Prints`."""

    first_id: int
    next_id: int
    last_wire_id: int
    steps: bytes


class FeedsState(Struct):
    """The stored state of the feeds. The last page of each is the one still being filled."""

    system_events: int
    trades: int
    tops: list[Page]
    deep: list[Page]
    rules_version: int = 1
    prints: dict[str, StoredPrints] = {}
    deep_plus: list[Page] = []
    is_deep_plus_on: bool = False
    order_series: dict[str, int] = {}  # the high bits of each symbol's order ids
    last_order_series: int = 0
