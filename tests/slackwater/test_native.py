import random

import msgspec
import pytest

from slackwater.decoding import Unreadable
from slackwater.messages import Cancel, GatewayReject, Order, Quote, SetSettings
from slackwater.native import (
    FrameBuffer,
    Logon,
    MalformedFrame,
    Submit,
    SubmitRecords,
    decode_client_frame,
    encode_frame,
)
from slackwater.records.checks import untrusted_message
from slackwater.records.reader import RecordReader
from slackwater.records.writer import encode

pack = msgspec.msgpack.encode
ORDER = {"type": "order", "symbol": "A", "id": "1", "side": "buy", "qty": 1, "price": 10_000}
FRAMES = [
    Logon("alice", "secret", heartbeat_s=5),
    Submit(1, [Order("A", "1", "buy", 100, 5, min_qty=3), Quote("A", "XNYS", 1, 2, 3, 4)]),
    SubmitRecords(3, encode([Cancel("A", "1"), SetSettings({"seed": 1})])),
]


def submit(*messages):
    frame = decode_client_frame(pack({"type": "submit", "first": 1, "messages": messages}))
    record = RecordReader(frame.records)
    return [untrusted_message(record) for _ in iter(record.next, False)]


@pytest.mark.parametrize("step", [1, 7, 10_000])
def test_frames_are_cut_the_same_however_they_arrive(step):
    data = b"".join(map(encode_frame, FRAMES)) + b"\0\0"
    buffer, found = FrameBuffer(), []
    for start in range(0, len(data), step):
        buffer.feed(data[start : start + step])
        while (body := buffer.next_body()) is not None:
            found.append(decode_client_frame(body))
    assert found == [FRAMES[0], SubmitRecords(1, encode(FRAMES[1].messages)), FRAMES[2]]


def test_a_long_frame_is_refused_from_its_length_alone():
    buffer = FrameBuffer(100)
    buffer.feed((101).to_bytes(4))
    with pytest.raises(MalformedFrame, match="over the limit"):
        buffer.next_body()


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"qty": 0}, "bad_qty"),
        ({"qty": 10_000_001}, "bad_qty"),
        ({"qty": "many"}, "bad_qty"),
        ({"price": -1}, "bad_price"),
        ({"price": 2**63}, "bad_price"),
        ({"id": "x" * 65}, "bad_id"),
        ({"symbol": ""}, "bad_symbol"),
        ({"side": "sideways"}, "bad_field"),
        ({"colour": "red"}, "unknown_field"),
    ],
)
def test_a_bad_order_does_not_spoil_its_neighbours(change, reason):
    before, bad, after = submit(ORDER, ORDER | change, ORDER)
    assert before == after == Order("A", "1", "buy", 1, 10_000)
    assert isinstance(bad, GatewayReject) and (bad.request, bad.reason) == ("order", reason)
    assert submit(bad) == [bad], "its stand-in must itself be a valid message"


def test_a_bad_message_that_is_no_request_keeps_its_place():
    bad, unknown = submit({"type": "sale", "symbol": "A"}, {"type": "tea"})
    assert bad == Unreadable("bad `sale` message: missing key `price`")
    assert unknown == Unreadable("unknown type 'tea'")


@pytest.mark.parametrize("opener", [b"\x91", b"\x81\xa1k", b"\xdd\x00\x0f\xff\xff"])
def test_nesting_is_refused(opener):
    body = pack({"type": "submit", "first": 1, "messages": [ORDER | {"qty": "X"}]})
    with pytest.raises(MalformedFrame):
        decode_client_frame(body.replace(b"\xa1X", opener * 200_000 + b"\x01"))


def test_fuzzed_frames_decode_or_are_called_malformed():
    rng, outcomes = random.Random(0), set()
    for _ in range(20_000):
        data = bytearray(pack(rng.choice(FRAMES)))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data))
            data[at : at + rng.randrange(3)] = rng.randbytes(rng.randrange(3))
        try:
            outcomes.add(type(decode_client_frame(bytes(data))))
        except MalformedFrame:
            outcomes.add(MalformedFrame)
    assert outcomes == {Logon, SubmitRecords, MalformedFrame}
