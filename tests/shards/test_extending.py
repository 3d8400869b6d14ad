"""A new kind, field or code fails loudly until it is handled, and leaves old snapshots as they are.

Each test changes a copy of the source, as docs/contributing.md describes.
"""

import os
import subprocess
import sys

import msgspec
import pytest

from slackwater.cores import State
from slackwater.errors import InputError
from tests.reference.running import sequence
from tests.reference.tapes import random_tape
from tests.releases.support import changed_source
from tests.structs import Engine, encode_flags

LAST_ORDER_FIELD = "\n\n\nclass Cancel("
IMPORT_ALL = "import slackwater.shards.engine, slackwater.research.explain, slackwater.tape"


def order_field(declaration):
    return "messages.py", LAST_ORDER_FIELD, f"\n    {declaration}{LAST_ORDER_FIELD}"


def new_code(file, alias):
    return file, f"\n{alias} = Literal[", f'\n{alias} = Literal["novel", '


def read_field(name):
    check = "        if unread:"
    return (
        "shards/book/instructions.py",
        check,
        f"        self.{name} = unread.pop({name!r})\n{check}",
    )


def run(tmp_path, changes, program, input=b""):
    environment = {**os.environ, "PYTHONPATH": str(changed_source(tmp_path, changes))}
    command = [sys.executable, "-P", "-c", program]
    return subprocess.run(command, env=environment, input=input, capture_output=True)


OMISSIONS = {
    "kind": ([new_code("messages.py", "Kind")], "`novel`: add a row to KINDS"),
    "tif": ([new_code("messages.py", "Tif")], "`novel`: add a row to TIFS"),
    "side": ([new_code("messages.py", "Side")], "whether it buys"),
    "aiq": ([new_code("messages.py", "Aiq")], "add a case to `losses`"),
    "method": ([new_code("messages.py", "MinQtyMethod")], "`novel`: give it a meaning"),
    "sweep": ([new_code("messages.py", "Sweep")], "`novel`: give it a meaning"),
    "condition": ([new_code("events.py", "Condition")], "`novel`: say what it adds to a code"),
    "cancel reason": ([new_code("events.py", "CancelReason")], "`novel`: describe it"),
    "order field": ([order_field("novel: bool = False")], "`novel`: give it a meaning"),
    "order field in explain": (
        [order_field("novel: bool = False"), read_field("novel")],
        "`novel`: describe it",
    ),
    "order field out of place": (
        [("messages.py", "    routable: bool", "    novel: bool = False\n    routable: bool")],
        "a new field of `Order` goes last",
    ),
    "price with no unit": ([order_field("stop: Price | None = None")], "in PRICE_FIELDS alone"),
    "time with the wrong unit": (
        [order_field("starts: Time = 0"), ("fields.py", '"trade_id"', '"trade_id", "starts"')],
        "in TIME_FIELDS alone",
    ),
    "event field": (
        [("events.py", "\n\n\nclass Restated(", "\n    fee: int = 0\n\n\nclass Restated(")],
        "`Canceled.fee` needs one unit",
    ),
    "feed field": (
        [("feed.py", "    last: bool\n", "    last: bool\n    worth: int = 0\n")],
        "`Level.worth` needs one unit",
    ),
    "replace field": (
        [("messages.py", "\nclass CancelAll(", "    tif: Tif | None = None\nclass CancelAll(")],
        "`Replace.tif`: apply it",
    ),
    "message": (
        [("messages.py", "\nMessage = (", "\nclass Ping(Clock, tag='p'): ...\nMessage = (Ping |")],
        "`Ping`: apply it",
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", OMISSIONS)
def test_an_omission_stops_the_import_and_says_what_to_add(tmp_path, name):
    changes, advice = OMISSIONS[name]
    complaint = run(tmp_path, changes, IMPORT_ALL).stderr.decode().strip().rpartition("\n")[2]
    assert complaint.startswith("AssertionError") and advice in complaint, complaint


# Defaults above 256, which decoding gives as equal objects but not as the same one.
APPENDED_FIELDS = [
    order_field("stop: Price = 5_000"),
    ("fields.py", '"upper_band"', '"upper_band", "stop"'),
    read_field("stop"),
    ("research/explain/descriptions.py", '"aiq_group",', '"aiq_group", "stop",'),
    ("shards/state.py", "    band: int\n", "    band: int\n    width: int = 1_000\n"),
    ("shards/state.py", "    queued: bool\n", "    queued: bool\n    tier: int = 1_000\n"),
    ("shards/state.py", "a new book\n", "a new book\n    notes: list[str] = []\n"),
]
RESTORE_AND_REPLAY = """
import sys, msgspec
from slackwater.cores import State
from slackwater.messages import Message
from slackwater.records.writer import encode
from slackwater.shards.engine import Engine

given = tuple[State, list[Message], bytes, int]
state, inputs, flags, end_ns = msgspec.msgpack.decode(sys.stdin.buffer.read(), type=given)
engine = Engine()
engine.process(encode(inputs), flags, end_ns)
states = [Engine.restore(state).snapshot(), engine.snapshot()]
sys.stdout.buffer.write(msgspec.msgpack.encode(states))
"""
USE_THE_FIELD = """
import sys, msgspec
from slackwater.client.requests import in_wire_units
from slackwater.marketdata.readers import read_files
from slackwater.records.writer import encode
from slackwater.shards.engine import Engine
from slackwater.tape import as_fields

orders = list(read_files([sys.stdin.read()]))
assert [order.stop for order in orders] == [5_000, 9_000_000, 9_500_000], orders
assert as_fields(orders[2])["stop"] == "9.50"
assert in_wire_units(stop="9.50") == {"stop": 9_500_000}
engine = Engine()
engine.process(encode(orders), b"", orders[-1].time)
state = engine.snapshot()
for book in (engine.books["ABC"], Engine.restore(state).books["ABC"]):
    found = [order.instructions for order in book.orders.oldest_first()]
    assert [each.stop for each in found] == [order.stop for order in orders]
    assert len({each.pricing_key for each in found}) == 3
sys.stdout.buffer.write(msgspec.msgpack.encode(state))
"""


def test_appended_fields_leave_the_bytes_of_a_snapshot_as_they_were(tmp_path):
    inputs, flags, end_ns = sequence(random_tape(1001, 150))
    engine = Engine()
    engine.process(inputs, flags, end_ns)
    state = engine.snapshot()
    assert engine.open_orders() > 5
    given = msgspec.msgpack.encode([state, inputs, encode_flags(flags), end_ns])
    result = run(tmp_path, APPENDED_FIELDS, RESTORE_AND_REPLAY, given)
    assert result.stdout == msgspec.msgpack.encode([state, state]), result.stderr.decode()


def test_a_new_price_field_keeps_its_unit_and_value_on_a_plain_order(tmp_path):
    line = '{"type":"order","symbol":"ABC","user":"u","side":"buy","qty":1,"price":"10","id":%s}\n'
    tape = tmp_path / "tape.jsonl"
    tape.write_text("".join(line % end for end in ('"a"', '"b","stop":9', '"c","stop":"9.50"')))
    result = run(tmp_path, APPENDED_FIELDS, USE_THE_FIELD, bytes(tape))
    assert result.returncode == 0, result.stderr.decode()
    with pytest.raises(InputError, match="of a later release"):
        Engine.restore(msgspec.msgpack.decode(result.stdout, type=State))
