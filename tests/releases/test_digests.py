"""The digests and the stored settings mean the same in every release."""

import struct
from zlib import crc32

import pytest
from msgspec.structs import fields, replace

from slackwater import Book, BookEntry, Canceled, ProtectedQuote, Rejected, Restated, Trade
from slackwater.records.writer import RecordWriter, encode
from slackwater.releases.digests import extend_digest
from slackwater.releases.settings import stored_settings
from slackwater.settings import Settings

TRADE = Trade("A", 1, 5, 9, "b", "s", "u", "v", "buy", 1, ("displayed",))
BOOK = Book("A", 1, [BookEntry("x", 5, 9, True, "u")], [], ProtectedQuote(5, 100, None, None))


def test_version_2_is_the_documented_bytes():
    def text(value):
        return b"\3" + struct.pack("<i", len(value.encode())) + value.encode()

    def number(value):
        return b"\2" + struct.pack("<q", value)

    values = [text("restated"), text("A"), number(7), text("é"), text("u"), number(9), b"\0"]
    restated = b"\4" + struct.pack("<i", 8) + b"".join(values) + text("aiq")
    canceled = struct.pack("<BHqIBBH", 34, 22, 7, 9, 5, 1, 1) + b"Aux"
    events = [Canceled("A", 7, "x", "u", 9, "aiq"), Restated("A", 7, "é", "u", 9, None, "aiq")]
    assert extend_digest(42, encode(events * 2), 2) == crc32((canceled + restated) * 2, 42)


def test_version_2_leaves_a_tail_out():
    writer = RecordWriter()
    writer.append(TRADE)
    writer.add_tail(0, b"\x81\xa3fee\x07")
    assert extend_digest(0, writer.take(), 2) == extend_digest(0, encode([TRADE]), 2)


@pytest.mark.parametrize("event", [TRADE, BOOK, Rejected("A", 1, "x", "u", "halted", "words")])
def test_version_2_covers_every_field_but_the_text(event):
    digest = extend_digest(0, encode([event]), 2)
    others = {"taker": "sell", "conditions": (), "bids": [], "asks": BOOK.bids, "quote": None}
    for name in (field.name for field in fields(event) if field.required):
        other = others[name] if name in others else getattr(event, name) * 2
        changed = encode([replace(event, **{name: other})])
        assert (extend_digest(0, changed, 2) == digest) == (name == "text"), name


def test_stored_settings_come_back_whole_and_the_first_releases_get_its_defaults():
    assert stored_settings(Settings(seed=3).values()) == Settings(seed=3)
    first = stored_settings({"seed": 3})
    assert (first.rules_version, first.speed_bump_us, first.seed) == (1, 350, 3)
