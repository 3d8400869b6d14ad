"""Which shard owns a symbol, and the one order in which the shards' outputs are joined."""
# Compiled with mypyc.

from operator import attrgetter
from typing import Any, Final
from zlib import crc32

from mypy_extensions import i64

_TIME_THEN_SYMBOL: Final = attrgetter("time", "symbol")
_MAX_REMEMBERED: Final = 1_000_000  # when full, the memory is cleared


class Placement:
    """The map from symbols to shards: as configured, or else by CRC-32 modulo the shard count."""

    def __init__(self, shards: int, fixed: dict[str, int]) -> None:
        self.shards = shards
        self._fixed = fixed
        self._known: dict[str, int] = {}

    def shard_of(self, symbol: str) -> int:
        """Returns the index of a symbol's shard."""
        shard = self._known.get(symbol)
        if shard is None:
            if len(self._known) >= _MAX_REMEMBERED:
                self._known.clear()
            shard = self._fixed.get(symbol, crc32(symbol.encode()) % self.shards)
            self._known[symbol] = shard
        return shard


def join(parts: list[list[Any]]) -> list[Any]:
    """Merges one batch's events or feed items, in an order that the shard count cannot change.

    This is why reports and feeds bear the same numbers after any restart.
    """
    joined = parts[0]
    for part in parts[1:]:
        joined.extend(part)
    if not _is_ordered(joined):
        joined.sort(key=_TIME_THEN_SYMBOL)
    return joined


def _is_ordered(items: list[Any]) -> bool:
    """Whether items are in order already. They mostly are, and checking is cheaper than sorting."""
    previous_ns: i64 = 0
    previous: Any = None
    for item in items:
        time_ns: i64 = item.time
        if time_ns < previous_ns:
            return False
        if time_ns == previous_ns and previous is not None:
            symbol: str = item.symbol
            previous_symbol: str = previous.symbol
            if symbol != previous_symbol and symbol < previous_symbol:
                return False
        previous_ns, previous = time_ns, item
    return True
