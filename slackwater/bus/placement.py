"""Which shard owns a symbol."""

from typing import Final
from zlib import crc32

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
