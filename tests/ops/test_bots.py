"""The bots' schedule and pace, with no cluster."""

import time

import pytest

from slackwater.errors import InputError
from slackwater.messages import Order, Status
from slackwater.ops.load.driver import BOTS_MARKET
from slackwater.ops.load.pace import Pace, pace_of_bots, running_bots, set_pace
from slackwater.ops.load.schedules import Bots, Supply
from slackwater.records.decoder import decode_messages
from slackwater.research.synthetic import new_market
from slackwater.runtime.folder import Folder
from slackwater.times import SECOND, TAPE_START_NS


def bots(read_pace=Pace, sets_status=BOTS_MARKET.sets_status, on_wall=False):
    market = new_market(4, 0, "full", 200, 1500, TAPE_START_NS, "")
    return Bots(Supply(market, on_wall, sets_status), read_pace)


def sent_until(schedule, seconds):
    messages = []
    while schedule.next_ns < seconds * SECOND:
        messages += decode_messages(schedule.take(schedule.next_ns, 500)[0])
    return messages


def test_the_bots_send_the_full_mix_without_its_status_messages():
    whole = sent_until(bots(sets_status=True), 2)
    assert any(isinstance(message, Status) for message in whole)
    assert sent_until(bots(), 2) == [m for m in whole if not isinstance(m, Status)]


def test_a_pause_loses_nothing_and_owes_nothing_and_speed_stretches_time():
    paces = [Pace()]
    schedule = bots(lambda: paces[-1])
    first = sent_until(schedule, 1)
    paces.append(Pace(paused=True))
    assert sent_until(schedule, 60) == []
    paces.append(Pace(0.1))
    second = sent_until(schedule, 70)
    assert second[-1].time - second[0].time == pytest.approx(SECOND, rel=0.01)
    assert first + second == sent_until(bots(), 3)[: len(first + second)]


def test_slow_bots_orders_live_longer():
    def lifetime_s(speed):
        schedule = bots(lambda: Pace(speed), on_wall=True)
        sent = sent_until(schedule, 0.3 / speed)
        return max(m.expires or 0 for m in sent if isinstance(m, Order)) / SECOND - 1000

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(time, "time_ns", lambda: 1000 * SECOND)
        assert lifetime_s(0.1) == pytest.approx(10 * lifetime_s(1))


def test_the_pace_can_be_set_only_while_bots_run_and_starts_afresh(tmp_path):
    folder = Folder(tmp_path)
    with running_bots(folder):
        set_pace(folder, 2, None)
        assert set_pace(folder, None, True) == pace_of_bots(folder) == Pace(2, True)
    with pytest.raises(InputError, match="No bots"):
        set_pace(folder, 1, None)
    with running_bots(folder):
        assert pace_of_bots(folder) == Pace()
