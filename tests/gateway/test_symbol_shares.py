"""Members share the day's symbols out, however their orders are cut into frames and batches."""

import msgspec
import pytest

from slackwater.gateway.ingress import AdmittedFrame
from slackwater.gateway.symbol_shares import reject_beyond_share
from slackwater.messages import Order, Quote, SetSettings
from slackwater.records.decoder import decode_messages
from slackwater.records.writer import RecordWriter, encode
from slackwater.sequencer.state import SequencerState
from slackwater.settings import Settings
from slackwater.times import HOUR, TAPE_START_NS
from tests.structs import Sequencer


def order(user, symbol, time=TAPE_START_NS):
    fields = {"id": symbol, "symbol": symbol, "side": "buy", "qty": 100, "price": 10_000_000}
    return Order(**fields, user=user, time=time)


def checked(frame, user, queued, sequencer):
    queue = RecordWriter()
    queue.extend(encode(queued), len(queued))
    admitted = AdmittedFrame()
    admitted.records, admitted.count = encode(frame), len(frame)
    return decode_messages(reject_beyond_share(admitted, user, queue, sequencer.core))


def listed(sequencer, user, frame_size=120, seals=True, time=TAPE_START_NS, queued=()):
    orders, queued = [order(user, f"{user}{n}", time) for n in range(120)], list(queued)
    for start in range(0, len(orders), frame_size):
        frame = orders[start : start + frame_size]
        queued += checked(frame, user, queued, sequencer)
        if seals:
            sequencer.admit(queued)
            queued = []
    sequencer.admit(queued)
    return sum(symbol.startswith(user) for symbol in sequencer.symbols)


@pytest.mark.parametrize("seals", [False, True])
@pytest.mark.parametrize("frame_size", [1, 7, 120])
def test_members_leave_symbols_to_each_other_and_to_feeds(frame_size, seals):
    sequencer = Sequencer(settings=Settings(max_symbols=100))
    assert [listed(sequencer, user, frame_size, seals) for user in "abcde"] == [72, 18, 4, 1, 0]
    assert listed(sequencer, "a", frame_size, seals, TAPE_START_NS + 24 * HOUR) == 72


def test_a_limit_that_is_still_queued_is_the_one_shared_out():
    assert listed(Sequencer(), "a", queued=[SetSettings({"max_symbols": 100}, TAPE_START_NS)]) == 72


def test_a_share_survives_a_checkpoint_and_does_not_cover_what_a_feed_lists():
    before, after = Sequencer(settings=Settings(max_symbols=100)), Sequencer()
    listed(before, "a")
    stored = msgspec.msgpack.encode(before.snapshot())
    after.restore(msgspec.msgpack.decode(stored, type=SequencerState))
    frame = [order("a", "NEW"), order("a", "FED"), order("a", "a0")]
    frame = checked(frame, "a", [Quote("FED", "XNGS", 0, 0, 0, 0)], after)
    assert [getattr(m, "reason", None) for m in frame] == ["too_many_symbols", None, None]
