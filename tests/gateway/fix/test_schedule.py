"""The FIX day: its hours, and a session across its end."""

import os
import time

import pytest

from slackwater.gateway.fix.members import stored_sessions
from slackwater.gateway.fix.schedule import schedule_of
from slackwater.gateway.fix.store import read_commits
from slackwater.runtime.config import Fix
from slackwater.testing import Cluster
from slackwater.times import HOUR, SECOND, parse_time
from tests.gateway.fix.test_session import Bench
from tests.gateway.fix.wire import order, timestamp
from tests.support import ROOT, wait_for

MIDNIGHT_S = 20_834 * 86_400
LOGON = "98=0|108=30|"
SCHEDULES = pytest.mark.parametrize("start_time", ["", "00:00:00"])


def evening(start_time="", is_daily=True):
    """A session 20 seconds before midnight, whose member has read one report."""
    fix = Bench(schedule_of(Fix(start_time=start_time), is_daily), MIDNIGHT_S - 20)
    fix.say("A", 1, LOGON, "35=A|34=1")
    fix.say("D", 2, order("read"), "34=2")
    acknowledge(fix)
    fix.say("0", 3)
    return fix


def acknowledge(fix):
    fix.session.confirm(fix.session.complete_through())


def test_hours_follow_their_zone_through_a_change_of_clocks():
    options = Fix(start_time="07:30:00", end_time="17:30:00", time_zone="America/New_York")
    schedule, end_ns = schedule_of(options, False), parse_time("2026-03-07T17:30:00")
    assert schedule.day_end(end_ns - 1) == end_ns
    assert schedule.day_end(end_ns) == end_ns + 23 * HOUR
    times = [end_ns + hours * HOUR for hours in (-11, -10, -1, 0, 12, 13)]
    assert [schedule.admits(each, each) for each in times] == [0, 1, 1, 0, 0, 1]
    assert not schedule.admits(end_ns - SECOND, end_ns + SECOND)


@SCHEDULES
@pytest.mark.parametrize("days", [0, 3])
def test_a_member_who_was_away_starts_at_1_and_gets_only_what_it_lacks(start_time, days):
    fix = evening(start_time)
    fix.hang_up()
    fix.report("away")
    fix.now_s = MIDNIGHT_S + days * 86_400 + 60
    fix.say("A", 1, LOGON, "35=A|34=1|141=", "34=2|11=away|97=|43=")
    fix.hang_up()
    fix.say("A", 1, LOGON, "35=5|58=MsgSeqNum too low, expecting 2 but received 1")


@SCHEDULES
@pytest.mark.parametrize("skew_s", [-2, 2])
def test_the_members_clock_says_which_day_a_logon_is_in(start_time, skew_s):
    fix = evening(start_time)
    fix.hang_up()
    fix.skew_s, fix.now_s = skew_s, MIDNIGHT_S - skew_s - 3
    fix.say("A", 4, LOGON, "35=A|34=3")
    fix.hang_up()
    fix.now_s += 3.5
    fix.say("A", 1, LOGON, "35=A|34=1")
    fix.wait(5)
    fix.say("D", 2, order("today"), "34=2")


@SCHEDULES
def test_a_report_that_the_engine_may_have_dropped_at_midnight_comes_again_marked(start_time):
    fix = evening(start_time)
    fix.report("answered")
    acknowledge(fix)
    fix.wait(15, "11=answered", "35=1|112=EOD")
    fix.say("0", 4, "112=EOD|")
    fix.report("dropped")
    acknowledge(fix)
    fix.now_s = MIDNIGHT_S
    fix.say("5", 5, "", "11=dropped", "35=5")
    acknowledge(fix)
    fix.say("A", 1, LOGON, "35=A|34=1", "34=2|11=dropped|97=Y")


def test_a_configured_day_ends_with_a_logout_and_a_request_that_crosses_it_is_answered():
    fix = evening("00:00:00")
    fix.wait(20, "35=5|58=The FIX day has ended")
    fix.say("D", 4, order("crossed"))
    fix.say("5", 5)
    assert fix.session.ended_for == "end_of_day"
    fix.say("A", 1, LOGON, "35=A|34=1", "34=2|11=crossed|97=")


@pytest.mark.parametrize(("msg_type", "body"), [("1", "112=x|"), ("3", "45=2|")])
def test_a_request_behind_a_session_message_that_crosses_our_logout_is_answered(msg_type, body):
    fix = evening("00:00:00")
    fix.wait(20, "35=5")
    fix.say(msg_type, 4, body)
    fix.say("D", 5, order("crossed"))
    fix.say("5", 6)
    fix.say("A", 1, LOGON, "35=A|34=1", "34=2|11=crossed")


def test_an_engine_that_ignores_a_configured_day_loses_no_report_and_repeats_no_order():
    fix = evening("00:00:00")
    fix.hang_up()
    fix.report("away")
    fix.now_s += 60
    for number, flag in ((4, ""), (6, "Y")):
        fix.say("A", number, LOGON, "35=A|34=1", f"11=away|97={flag}", "35=2|7=1")
        acknowledge(fix)
        fix.say("5", number + 1, "58=MsgSeqNum too low|", "35=5")
    fix.say("A", 8, LOGON, "35=A|34=1", "11=away", "35=2|7=1")
    fix.say("D", 1, f"43=Y|122={timestamp(MIDNIGHT_S - 20)}|{order('read')}", "35=3|371=122")
    fix.say("D", 2, f"43=Y|122={timestamp(MIDNIGHT_S + 1)}|{order('queued')}", "11=queued")


def test_an_engine_whose_day_ends_as_our_logon_comes_asks_for_the_reports_that_it_dropped():
    fix = evening("00:00:00")
    fix.hang_up()
    fix.report("away")
    fix.now_s = MIDNIGHT_S + 1
    fix.say("A", 4, LOGON, "35=A|34=1", "34=2|11=away", "35=2|7=1")
    fix.say("5", 5, "", "35=5")
    fix.say("A", 1, LOGON, "35=A|34=5")
    fix.say("2", 2, "7=1|16=0|", "35=4|36=2", "34=2|11=away|43=Y", "35=4|36=6")


def test_by_default_an_engine_may_keep_its_numbers():
    fix = evening()
    fix.wait(30, "35=0")
    fix.say("0", 4)
    fix.say("D", 5, order("connected"), "34=4")
    fix.wait(1)
    fix.hang_up()
    fix.now_s += 86_400
    fix.say("A", 6, LOGON, "35=A|34=5")
    fix.say("D", 7, order("back"), "34=6")
    fix.hang_up()
    fix.say("A", 1, LOGON, "35=5")


def test_by_default_a_new_day_is_seen_even_if_failed_logons_used_up_its_low_numbers():
    fix = evening()
    fix.hang_up()
    fix.report("away")
    fix.now_s += 3_600
    fix.say("A", 9, LOGON, "35=A|34=4", "35=2|7=4")
    fix.say("2", 10, "7=1|16=0|")
    assert fix.session.ended_for == "new_day"
    fix.say("A", 11, LOGON, "35=A|34=1", "34=2|11=away", "35=2|7=1")


@pytest.mark.parametrize(("start_time", "is_daily"), [("", False), ("never", True)])
def test_without_a_schedule_a_night_changes_nothing(start_time, is_daily):
    fix = evening(start_time, is_daily)
    fix.hang_up()
    fix.now_s += 3_600
    fix.say("A", 1, LOGON, "35=5|58=MsgSeqNum too low, expecting 4 but received 1")


def test_a_new_session_is_daily_and_one_of_an_earlier_release_is_not(market, member):
    name = member().name
    wait_for(lambda: stored_sessions(read_commits(market.folder))[name].counters.is_daily)
    old = stored_sessions(read_commits(ROOT / "tests/releases/02e9900/tape"))
    assert not old["KEPT"].counters.is_daily


SHIFTED_CLOCKS = """
import pathlib, time
path, host, steady = pathlib.Path(__file__).with_name("shifts"), time.time_ns, time.clock_gettime_ns
time.time_ns = lambda: host() + int(path.read_text().split()[0])
time.clock_gettime_ns = lambda clock: steady(clock) + int(path.read_text().split()[1])
"""


def test_a_host_clock_that_is_wrong_for_a_moment_ends_no_day(tmp_path, monkeypatch, peers):
    def shift(host_s, steady_s):
        (tmp_path / "draft").write_text(f"{host_s * SECOND} {steady_s * SECOND}")
        (tmp_path / "draft").replace(tmp_path / "shifts")

    shift(0, 0)
    (tmp_path / "sitecustomize.py").write_text(SHIFTED_CLOCKS)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    start_time = time.strftime("%H:%M:%S", time.gmtime(time.time() + 12 * 3_600))
    options = {"start_time": start_time, "sending_time_tolerance_seconds": 600}
    with Cluster(config={"fix": options}) as cluster:
        peer = peers(cluster)
        peer.log_on()
        shift(60, 60)  # a minute passes
        peer.expect_silence()
        shift(86_400, 60)
        peer.enter("a")
        peer.log_out()
        assert peer.log_on()[34] == "5"
        shift(86_460, 120)  # the jump has lasted
        peer.expect("35=5|58=The FIX day has ended")
