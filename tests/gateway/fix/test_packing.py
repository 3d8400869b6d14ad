"""What is packed by hand is what msgspec would write, field for field."""

import msgspec
import pytest

from slackwater.gateway.fix.numbering import Numbering
from slackwater.gateway.fix.orders import restored_closed_order
from slackwater.gateway.fix.packing import PackedArray
from slackwater.gateway.fix.stored_state import (
    ClosedOrder,
    Commit,
    FixOrderState,
    PackedChange,
    PackedCommit,
    PendingRequest,
    SequenceNumbers,
    SessionChange,
)

EDGES = [0, 1, 15, 16, 31, 32, 127, 128, 255, 256, 65_535, 65_536]
encode = msgspec.msgpack.encode


def packed(values, write):
    out = PackedArray()
    for value in values:
        out.next()
        write(out, value)
    return out.take()


def test_numbers_and_arrays_of_every_width():
    numbers = [*EDGES, 2**32 - 1, 2**32, 2**62 - 1, 2**62, 2**64 - 1, -1]
    assert packed(numbers, PackedArray.amount) == encode(numbers)
    for count in EDGES:
        assert packed([True] * count, PackedArray.flag) == encode([True] * count)


@pytest.mark.parametrize("end", ["", "\x7f", "\xe9"])
def test_texts_of_every_width(end):
    texts = ["x" * size + end for size in [*EDGES, 7, 8, 9]]
    encoded = [text.encode("latin-1") for text in texts]
    assert packed(encoded, PackedArray.latin1) == encode(texts)

    def write_part(out, text):
        out.latin1_part(b"\xff" + text + b"\xff", 1, 1 + len(text), False)

    assert packed(encoded, write_part) == encode(texts)


def test_every_field_of_an_order_is_restored_and_stored_again():
    pending = ("next", True, "\xe9", 0, -10_000, 0)
    state = ("日", "\xe9", "1-1", "now", "55=\xe9\x01", "114=N\x01", "57=\xff\x01", "\xfe", 300)
    state += (10**12, 20, -5, "1", 100, 10**19, PendingRequest(*pending), ("now",))
    assert len(pending) == len(PendingRequest.__struct_fields__), "add it to Amendment, and here"
    assert len(state) == len(FixOrderState.__struct_fields__), "add it to FixOrder, and here"
    closed = [ClosedOrder("old", "1-1", "1", FixOrderState(*state)), ClosedOrder("old", "1-2", "4")]

    def write(out, stored):
        restored_closed_order(stored).pack_closed(b"old", out)

    assert packed(closed, write) == encode(closed)


def test_every_sequence_number_is_restored_and_stored_again():
    numbers = SequenceNumbers(*range(2, len(SequenceNumbers.__struct_fields__) + 1), True)
    assert Numbering(numbers).stored() == numbers


def test_what_is_written_has_the_fields_of_what_is_read():
    assert PackedChange.__struct_fields__ == SessionChange.__struct_fields__
    assert PackedCommit.__struct_fields__ == Commit.__struct_fields__
