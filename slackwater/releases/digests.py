"""The running digest of events, by which a replay proves that it gives what happened.

Each digest version covers a fixed list of fields, so a new field or a reworded `text` leaves old
digests true. A journal record names the version that applies to its batch's events.

Version 2 is a CRC-32 that runs over each event in turn. An event with a layout of its own gives its
record as it would be with no tail. Any other gives the list of its type and its fields, each value
after a byte that says what it is: 0 for null, 1 and a byte for a boolean, 2 and an i64 for an
integer, 3 with an i32 length and UTF-8 for a string, and 4 with an i32 count for a list. All are
little-endian. Version 1 is the CRC-32 of each batch as MessagePack maps, `text` included.
"""
# Compiled with mypyc.

from operator import attrgetter
from typing import Any, Final, get_args

from isal.isal_zlib import crc32
from librt.strings import BytesWriter, write_i32_le, write_i64_le
from msgspec import msgpack
from mypy_extensions import i32, i64

from slackwater import events
from slackwater.events import Event
from slackwater.records.decoder import decode_events, output_of
from slackwater.records.layouts import ACCEPTED, SIGNAL
from slackwater.records.reader import RecordReader, end_of

DIGEST_VERSION: Final = 2

_FIELDS_1: Final[dict[type, str]] = {
    events.Accepted: "symbol time id user side qty price",
    events.Replaced: "symbol time id user qty price",
    events.Rejected: "symbol time id user reason text",
    events.CancelRejected: "symbol time id user reason text request",
    events.Canceled: "symbol time id user qty reason",
    events.Restated: "symbol time id user qty price reason",
    events.Trade: "symbol time price qty buy sell buy_user sell_user taker trade_id conditions",
    events.Routed: "symbol time id user venue price qty",
    events.Signal: "symbol time kind side on rules",
    events.Book: "symbol time bids asks quote",
    events.BookEntry: "id price qty displayed user",
    events.ProtectedQuote: "bid bid_size ask ask_size",
}
# A new type of event is added here. It occurs in no old history, so it needs no new version.
_FIELDS_2: Final[dict[type, str]] = {
    **_FIELDS_1,
    events.Rejected: "symbol time id user reason",
    events.CancelRejected: "symbol time id user reason request",
    events.Auction: "symbol time kind paired imbalance side reference indicative book_price "
    "collar_reference lower_collar upper_collar extensions scheduled",
    events.Official: "symbol time kind price",
    events.StatusChanged: "symbol time state lower_band upper_band short_restricted",
    events.Broken: "symbol time trade_id price qty buy sell buy_user sell_user",
    events.Risk: "symbol time user limit exposure breached",
}

for _kind in get_args(Event):
    if _kind not in _FIELDS_2:
        raise AssertionError(f"the event {_kind.__name__} needs its fields in releases/digests.py")


def _tag(kind: Any) -> Any:
    return kind.__struct_config__.tag


_READERS_2: Final[dict[type, tuple[Any, Any]]] = {
    kind: (_tag(kind), attrgetter(*names.split())) for kind, names in _FIELDS_2.items()
}


def extend_digest(digest: int, batch: bytes, version: int) -> int:
    """Returns the running digest after one more batch of event records."""
    if not batch:
        return digest
    if version == 1:
        return crc32(msgpack.encode(_as_in_version_1(decode_events(batch))), digest)
    record, covered = RecordReader(batch), BytesWriter()
    run_at: i64 = 0  # the records from here on are covered as they stand
    while (at := _end_of_run(batch, run_at)) < len(batch):
        record.seek(at)
        covered.write(batch[run_at:at])
        run_at = record.end
        if ACCEPTED <= record.type <= SIGNAL:
            covered.append(record.type)
            covered.write(batch[at + 1 : record.tail_at])
        else:
            _write_struct(covered, output_of(record))
    return crc32(batch[run_at:], crc32(covered.getvalue(), digest))


def _end_of_run(batch: bytes, at: i64) -> i64:
    """Passes over the events that have a layout and no tail. A tail shows in the first byte."""
    while at < len(batch) and ACCEPTED <= batch[at] <= SIGNAL:
        at = end_of(batch, at)
    return at


def _as_in_version_1(value: Any) -> Any:
    if isinstance(value, list):
        return [_as_in_version_1(part) for part in value]
    names = _FIELDS_1.get(type(value))
    if names is None:
        return value
    fields = {name: _as_in_version_1(getattr(value, name)) for name in names.split()}
    return {"type": _tag(value), **fields} if _tag(value) else fields


def _write_struct(writer: BytesWriter, struct: Any) -> None:
    tag, read = _READERS_2[type(struct)]
    values: tuple[Any, ...] = read(struct)
    writer.append(4)
    write_i32_le(writer, i32(len(values) + 1))
    _write(writer, tag)
    for value in values:
        _write(writer, value)


def _write(writer: BytesWriter, value: Any) -> None:
    if isinstance(value, str):
        encoded = value.encode()
        writer.append(3)
        write_i32_le(writer, i32(len(encoded)))
        writer.write(encoded)
    elif value is None:
        writer.append(0)
    elif isinstance(value, bool):
        writer.append(1)
        writer.append(1 if value else 0)
    elif isinstance(value, int):
        writer.append(2)
        write_i64_le(writer, value)
    elif isinstance(value, (tuple, list)):
        writer.append(4)
        write_i32_le(writer, i32(len(value)))
        for part in value:
            _write(writer, part)
    else:
        _write_struct(writer, value)
