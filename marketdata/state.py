"""What a checkpoint stores of market data. Only add fields, with defaults."""

from typing import Final

import msgspec
from msgspec import Struct

from slackwater.cores import State
from slackwater.errors import InputError
from slackwater.feed import FeedItem, Phase
from slackwater.feedframes import SymbolSnapshot
from slackwater.marketdata.iex.pages import FeedsState
from slackwater.records.writer import encode

VERSION: Final = 1


class MarketDataState(Struct):
    """The stored state that is not of one symbol. On disk it follows one byte of version."""

    time_ns: int = 0
    last_item: int = 0
    phase: Phase | None = None
    feeds: FeedsState | None = None
    newest_items: list[FeedItem] = []  # as the first release stored them
    newest_records: bytes = b""


_encode: Final = msgspec.msgpack.Encoder().encode
_decode_common: Final = msgspec.msgpack.Decoder(MarketDataState).decode
_decode_symbol: Final = msgspec.msgpack.Decoder(SymbolSnapshot).decode


def pack(common: MarketDataState, symbol_snapshots: list[SymbolSnapshot]) -> State:
    """Encodes a checkpoint's state. Equal states give equal bytes."""
    symbols = {
        symbol_snapshot.symbol: _encode(symbol_snapshot) for symbol_snapshot in symbol_snapshots
    }
    return State(bytes([VERSION]) + _encode(common), symbols)


def unpack(state: State) -> tuple[MarketDataState, list[SymbolSnapshot]]:
    """Decodes a checkpoint's state. Raises InputError for the format of a later release."""
    if state.common[0] != VERSION:
        raise InputError(
            f"the checkpoint's market data has format {state.common[0]}, and this release reads "
            f"{VERSION}: upgrade, or remove the snapshots folder to rebuild it from the journal"
        )
    common = _decode_common(state.common[1:])
    if common.newest_items:
        common.newest_records, common.newest_items = encode(common.newest_items), []
    return common, list(map(_decode_symbol, state.symbols.values()))
