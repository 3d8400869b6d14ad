"""Which shard owns a symbol, and the one order in which the shards' outputs are joined."""
# Compiled with mypyc.

from operator import attrgetter
from typing import Any, Final
from zlib import crc32

_TIME_THEN_SYMBOL: Final = attrgetter("time", "symbol")
_MAX_REMEMBERED: Final = 1_000_000  # when full, the memory is cleared


class Placement:
    """A symbol is where the configuration puts it, or else at its CRC-32 modulo the shards."""

    def __init__(self, shards: int, fixed: dict[str, int]) -> None:
        self.shards = shards
        self._fixed = fixed
        self._known: dict[str, int] = {}

    def shard_of(self, symbol: str) -> int:
        """The index of its shard."""
        shard = self._known.get(symbol)
        if shard is None:
            if len(self._known) >= _MAX_REMEMBERED:
                self._known.clear()
            shard = self._fixed.get(symbol, crc32(symbol.encode()) % self.shards)
            self._known[symbol] = shard
        return shard


def join(parts: list[list[Any]]) -> list[Any]:
    """One batch's events or feed items, in an order that the number of shards cannot change.

    This is why reports and feeds bear the same numbers after any restart.
    """
    joined = parts[0]
    for part in parts[1:]:
        joined.extend(part)
    if len(joined) > 1:
        joined.sort(key=_TIME_THEN_SYMBOL)
    return joined
