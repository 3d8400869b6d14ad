"""The session core, with the gateway's part played by hand."""

import subprocess
import sys
from decimal import Decimal

import pytest

import slackwater
from slackwater import Accepted, Cancel, Disconnected, InputError, SessionLost, native
from slackwater.client.errors import Interrupted
from slackwater.client.session import ClientSession
from slackwater.native import FrameBuffer, Logon, Logout, MessageReject, encode_frame
from slackwater.records.decoder import decode_messages
from slackwater.records.writer import encode


def welcome(next_message, next_report=1, stream="s"):
    return native.Welcome("member", next_message, next_report, "wall", 1, stream)


def accepted(number):
    return Accepted("A", number, str(number), "u", "buy", 100, 1)


def reports(first, events, acked):
    return native.ReportRecords(first, encode(events), acked)


def cancels(*numbers):
    return [Cancel("A", str(number)) for number in numbers]


def hear(session, *frames):
    session.receive(b"".join(map(encode_frame, frames)))


def said(session):
    buffer = FrameBuffer(native.MAX_FRAME_BYTES)
    buffer.feed(session.take_outgoing())
    return [native.decode_client_frame(body) for body in iter(buffer.next_body, None)]


def log_on(session, answer):
    session.connected(Logon("u"))
    [logon] = said(session)
    hear(session, answer)
    return logon


@pytest.fixture
def session():
    """Messages 1 to 3 are sent in two frames, 1 and 2 are acknowledged, and report 7 is read."""
    session = ClientSession()
    log_on(session, welcome(1, 7))
    session.submit(cancels(1, 2))
    session.submit(cancels(3))
    hear(session, reports(7, [accepted(7)], 2))
    said(session)
    return session


@pytest.mark.parametrize("step", [1, 7, 10_000])
def test_bytes_may_come_in_any_pieces(step):
    frames = [welcome(1), native.Heartbeat(), reports(1, [accepted(n) for n in range(200)], 0)]
    data, session = b"".join(map(encode_frame, frames)), ClientSession()
    session.connected(Logon("u"))
    for start in range(0, len(data), step):
        session.receive(data[start : start + step])
    assert list(session.events) == [accepted(n) for n in range(200)]


def test_it_resumes_from_where_each_side_has_got(session):
    session.receive(encode_frame(reports(8, [accepted(8)], 3))[:-1])
    session.disconnected()
    session.submit(cancels(4))
    assert said(session) == []
    assert log_on(session, welcome(3, 8)).next_report == 8
    assert said(session) == [
        native.SubmitRecords(3, encode(cancels(3))),
        native.SubmitRecords(4, encode(cancels(4))),
    ]


def test_a_message_that_was_taken_is_kept_until_it_is_acknowledged(session):
    log_on(session, welcome(4, 8))
    assert said(session) == []
    log_on(session, welcome(3, 8))
    assert said(session) == [native.SubmitRecords(3, encode(cancels(3)))]
    hear(session, reports(8, [], 0), reports(8, [], 3))
    assert session.unacked == 0


def test_a_repeated_report_or_message_reject_is_handed_on_once(session):
    reject = MessageReject(3, "forbidden", "no")
    hear(session, reject, reports(7, [accepted(7), accepted(8)], 2), reject)
    hear(session, reports(9, [], 3), reject)
    assert list(session.events) == [accepted(7), accepted(8)]
    assert list(session.message_rejects) == [reject]


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        (welcome(3, stream="other"), "new_stream"),
        (welcome(1), "session_forgotten"),
        (welcome(5), "session_shared"),
        (Logout("bad_report_number"), "bad_report_number"),
    ],
)
def test_it_sends_nothing_again_where_that_could_repeat_an_order(session, answer, reason):
    with pytest.raises(SessionLost) as lost:
        log_on(session, answer)
    assert (lost.value.reason, said(session)) == (reason, [])


def test_a_gap_in_the_reports_is_an_error(session):
    with pytest.raises(SessionLost, match="report 8"):
        hear(session, reports(9, [accepted(9)], 2))


@pytest.mark.parametrize("retry", [True, False])
def test_a_logout_says_whether_to_try_again(session, retry):
    with pytest.raises(Disconnected, match="why") as ending:
        hear(session, Logout("code", "why", retry))
    assert isinstance(ending.value, Interrupted) == retry


def test_another_protocol_is_noticed_at_once():
    session = ClientSession()
    session.connected(Logon("u"))
    with pytest.raises(Disconnected, match="not the native port"):
        session.receive(b"HTTP/1.1 400 Bad Request\r\n")


def test_many_messages_are_cut_into_frames_that_the_gateway_takes(session):
    messages = cancels(*range(9000))
    session.submit(messages)
    frames = said(session)
    assert [message for frame in frames for message in decode_messages(frame.records)] == messages
    assert [f.first for f in frames] == [
        4,
        *(f.first + len(decode_messages(f.records)) for f in frames[:-1]),
    ]


@pytest.mark.parametrize("bad", [object(), "x" * 2_000_000, "\ud800", 2**70], ids=range(4))
def test_if_one_message_cannot_be_sent_none_is(session, bad):
    with pytest.raises(InputError):
        session.submit([*cancels(*range(3000)), Cancel("A", bad)])
    assert (session.sent, said(session)) == (3, [])


def test_dollars_and_millionths_cannot_be_confused():
    assert slackwater.millionths("10.015") == slackwater.millionths(Decimal("10.015")) == 10_015_000
    assert str(slackwater.dollars(10_010_000)) == "10.01"
    with pytest.raises(InputError, match="ambiguous"):
        slackwater.millionths(10)
    with pytest.raises(InputError, match="millionths"):
        slackwater.dollars("10.01")


def test_the_public_names_exist_and_are_imported_only_when_used():
    assert all(getattr(slackwater, name) for name in slackwater.__all__)
    assert not hasattr(slackwater, "Session")
    check = (
        "import sys, slackwater.testing; sys.exit(bool({'asyncio', 'msgspec'} & {*sys.modules}))"
    )
    subprocess.run([sys.executable, "-P", "-c", check], check=True)


def test_records_go_and_come_undecoded_and_each_report_once():
    session = ClientSession(decodes=False)
    log_on(session, welcome(1, 7))
    records = encode(cancels(*range(2500)))
    with pytest.raises(InputError, match="do not add up"):
        session.submit_records(records[:-1])
    session.submit_records(records)
    frames = said(session)
    assert [frame.first for frame in frames] == [1, 626, 1251, 1876]
    assert b"".join(frame.records for frame in frames) == records

    hear(session, reports(7, [accepted(7)], 2), reports(7, [accepted(7), accepted(8)], 3))
    assert session.unread == 2
    assert session.take_records() == encode([accepted(7), accepted(8)])
    assert (session.next_report, session.unacked, list(session.events)) == (9, 2497, [])
    with pytest.raises(Disconnected, match="not whole records"):
        hear(session, native.ReportRecords(9, encode([accepted(9)])[:-1], 3))
