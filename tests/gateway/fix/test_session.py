"""The session layer alone, in the order of the FIX specification's test cases."""

import msgspec
import pytest

from slackwater.gateway.fix.inbound import read_message
from slackwater.gateway.fix.session import MAX_EARLY_BYTES, Application, FixSession
from slackwater.gateway.fix.stored_state import SentMessage, SequenceNumbers
from tests.gateway.fix.wire import check, order, split, timestamp, without_trailer, wrap

START_S = 1_800_000_000
DUPLICATE = f"43=Y|122={timestamp(START_S)}|"


class Bench(Application):
    """A session whose application echoes the ClOrdID of each order."""

    def __init__(self, schedule=None, now_s=START_S):
        self.now_s, self.skew_s, self.sent = now_s, 0, []
        self.session = FixSession("IEXG", "ME", SequenceNumbers(), self, 120 * 10**9, schedule)

    @property
    def now_ns(self):
        return int(self.now_s * 10**9)

    def receive(self, message, now_ns):
        if message.msg_type == "D":
            self.session.send("8", f"11={message.get(11)}\x01", now_ns)
        return message.msg_type == "D"

    def raw(self, body, *expected, begin="FIX.4.2"):
        message = read_message(without_trailer(wrap(body, begin)))
        session = self.session
        (session.receive if session.is_connected else session.log_on)(message, self.now_ns)
        return self.expect(*expected)

    def say(self, msg_type, number, body="", *expected):
        sent = timestamp(self.now_s + self.skew_s)
        header = f"35={msg_type}|34={number}|49=ME|52={sent}|56=IEXG|"
        return self.raw(header + body, *expected)

    def wait(self, seconds, *expected):
        self.now_s += seconds
        self.session.tick(self.now_ns)
        self.expect(*expected)

    def expect(self, *expected):
        session, data = self.session, b""
        self.sent += msgspec.msgpack.decode(session.outbox.take_sent(), type=list[SentMessage])
        for item in session.outbox.take_output():
            if isinstance(item, bytes):
                data += item
            else:
                for sent in self.sent:
                    if item.next <= item.last:
                        data += session.retransmit(item, [sent], sent.serial, self.now_ns)
                data += session.retransmit(item, [], 2**60, self.now_ns)
        messages, rest = split(data)
        assert (len(messages), rest) == (len(expected), b""), messages
        return [check(*pair) for pair in zip(messages, expected, strict=True)]

    def hang_up(self):
        self.session.confirm(self.session.complete_through())
        self.session.disconnect("dropped", "")

    def report(self, id):
        self.session.send("8", f"11={id}\x01", self.now_ns)


@pytest.fixture
def fix():
    bench = Bench()
    bench.say("A", 1, "98=0|108=30|", "35=A|34=1|49=IEXG|56=ME|98=0|108=30|141=")
    return bench


def test_a_logon_that_is_ahead_is_answered_and_then_the_gap_is_asked_for():
    fix = Bench()
    fix.say("A", 5, "98=0|108=30|", "35=A|34=1", "35=2|34=2|7=1|16=0")
    fix.say("4", 1, DUPLICATE + "123=Y|36=5|")
    fix.say("1", 6, "112=x|", "35=0|112=x")


@pytest.mark.parametrize(
    ("number", "body", "text"),
    [
        (1, "98=0|108=30|", "MsgSeqNum too low, expecting 2 but received 1"),
        (2, "98=0|", "Invalid Logon: Required tag missing (108)"),
        (2, "98=1|108=30|", "Invalid Logon: EncryptMethod must be 0"),
        (2, "98=0|108=-1|", "Invalid Logon: HeartBtInt must be 0 to 86400"),
        (2, "98=0|108=30|141=Y|", "Invalid Logon: a reset must have MsgSeqNum 1"),
    ],
)
def test_a_bad_logon_gets_a_logout_and_resets_nothing(fix, number, body, text):
    fix.hang_up()
    fix.say("A", number, body, f"35=5|34=2|58={text}")
    assert not fix.session.is_connected
    fix.say("A", 2, "98=0|108=30|", "35=A|34=3")


def test_a_second_logon_on_a_connection_ends_it_unless_it_resets(fix):
    fix.say("D", 2, order("a"), "34=2")
    fix.say("A", 1, "98=0|108=30|141=Y|", "35=A|34=1|141=Y")
    fix.say("D", 2, order("b"), "34=2|11=b")
    fix.say("2", 3, "7=1|16=0|", "35=4|34=1|36=2", "34=2|11=b|43=Y")
    fix.say("A", 4, "98=0|108=30|", "35=5")


def test_a_gap_is_asked_for_once_and_early_messages_wait_their_turn(fix):
    fix.say("D", 4, order("c"), "35=2|7=2|16=0")
    fix.say("D", 5, order("d"))
    fix.say("D", 2, DUPLICATE + order("a"), "11=a")
    fix.say("4", 3, DUPLICATE + "123=Y|36=4|", "11=c", "11=d")
    fix.say("D", 4, DUPLICATE + order("c"))
    fix.say("0", 7, "", "35=2|7=6|16=0")


def test_a_gap_that_stays_open_is_asked_for_again(fix):
    fix.say("0", 3, "", "35=2|7=2")
    fix.now_s += 6
    fix.say("0", 4, "", "35=2|7=2")


def test_early_messages_beyond_the_limit_come_with_the_resend(fix):
    fat = f"58={'x' * 50_000}|"
    kept = MAX_EARLY_BYTES // 50_000 + 1
    fix.say("0", 3, "", "35=2")
    for number in range(4, 44):
        fix.say("D", number, order(number) + fat)
    fix.say("0", 2, DUPLICATE, *(f"11={number}" for number in range(4, 4 + kept)))
    fix.say("D", 4 + kept, DUPLICATE + order("again"), "11=again")


@pytest.mark.parametrize(("msg_type", "body"), [("0", ""), ("4", "123=Y|36=9|"), ("5", "")])
def test_a_number_too_low_ends_the_connection(fix, msg_type, body):
    fix.say(msg_type, 1, body, "35=5|58=MsgSeqNum too low, expecting 2 but received 1")
    assert fix.session.ended_for == "sequence_too_low"


def test_possible_duplicates(fix):
    fix.say("D", 2, order("a"), "11=a")
    fix.say("D", 2, DUPLICATE + order("a"))
    fix.say("D", 2, "43=Y|" + order("a"), "35=3|45=2|371=122|373=1")
    fix.say("D", 3, "43=Y|" + order("b"), "35=3|45=3|371=122|373=1")
    fix.say("D", 4, DUPLICATE + order("c"), "11=c")
    fix.say("D", 2, f"43=Y|122={timestamp(START_S + 9)}|" + order("a"), "35=3|373=10", "35=5")


@pytest.mark.parametrize(
    ("header", "answers"),
    [
        (f"34=2|49=YOU|52={timestamp(START_S)}|56=IEXG|", ["35=3|45=2|371=49|373=9", "35=5"]),
        (f"34=2|49=ME|52={timestamp(START_S)}|56=XNYS|", ["35=3|371=56|373=9", "35=5"]),
        (f"34=2|49=ME|52={timestamp(START_S - 121)}|56=IEXG|", ["35=3|373=10", "35=5"]),
        (f"34=2|49=ME|52={timestamp(START_S + 121)}|56=IEXG|", ["35=3|373=10", "35=5"]),
        (f"49=ME|52={timestamp(START_S)}|56=IEXG|", ["35=5"]),
        (f"34=two|49=ME|52={timestamp(START_S)}|56=IEXG|", ["35=5"]),
    ],
)
def test_headers_that_end_the_connection(fix, header, answers):
    fix.raw(f"35=D|{header}{order('a')}", *answers)
    assert (fix.session.is_connected, fix.session.numbers.next_in) == (False, 1 + len(answers))


def test_another_version_ends_the_connection(fix):
    header = f"35=0|34=2|49=ME|52={timestamp(START_S)}|56=IEXG|"
    fix.raw(header, "35=5|58=Incorrect BeginString", begin="FIX.4.4")


@pytest.mark.parametrize(
    ("msg_type", "body", "expected"),
    [
        ("0", "999=x|", "371=999|373=0"),
        ("0", "0=x|", "371=0|373=0"),
        ("0", "-1=x|", "371=-1|373=0"),
        ("D", order("a") + "038=5|", "371=38|373=0"),
        ("1", "", "371=112|373=1"),
        ("D", order("a", symbol=""), "371=55|373=1"),
        ("F", "11=a|", "371=41|373=1"),
        ("0", "55=X|", "371=55|373=2"),
        ("D", order("a") + "1=|", "371=1|373=4"),
        ("D", order("a", more="59=Z"), "371=59|373=5"),
        ("D", order("a", side="Z"), "371=54|373=5"),
        ("D", order("a", more="18=M ?"), "371=18|373=5"),
        ("D", order("a", qty="9" * 5000), "371=38|373=5"),
        ("D", f"50={'x' * 65}|" + order("a"), "371=50|373=5"),
        ("D", order("a", qty="+200"), "371=38|373=6"),
        ("D", order("a", price="1e3"), "371=44|373=6"),
        ("D", order("a", price="\xb2"), "371=44|373=6"),
        ("D", order("a", more="126=20260105"), "371=126|373=6"),
        ("*", "", "372=*|373=11"),
        ("D", order("a") + "40=2|", "371=40|373=|58=Tag appears more than once"),
        ("D", order("a") + "10=000|", "371=10|373=|58=Tag appears more than once"),
        ("D", order("a") + "50=X|", "371=50|373=|58=Tag specified out of required order"),
        ("2", "7=0|16=0|", "371=7|373=5"),
        ("2", "7=9|16=0|", "371=7|373=5"),
        ("2", "7=1|16=-1|", "371=16|373=5"),
    ],
    ids=lambda value: value[-14:] if value.startswith("37") else "",  # a body holds the time
)
def test_a_faulty_message_is_rejected_and_uses_its_number(fix, msg_type, body, expected):
    [reject] = fix.say(msg_type, 2, body, f"35=3|45=2|{expected}")
    assert reject[372] == msg_type
    fix.say("1", 3, "112=x|", "35=0|112=x")


def test_a_missing_header_field_is_only_rejected(fix):
    fix.raw(f"35=0|34=2|49=ME|52={timestamp(START_S)}|", "35=3|371=56|373=1")
    fix.raw("35=0|34=3|49=ME|52=now|56=IEXG|", "35=3|371=52|373=6")


@pytest.mark.parametrize(
    "more",
    [
        "386=3|336=A|336=B|",
        "78=2|79=A|80=1|79=B|80=2|",
        "100=X|207=Y|132=1.5|",
        "5000=x|20001=|",
        "453=2|448=A|447=D|452=1|448=B|447=D|452=3|",
        "77=?|58=|58=twice|12=free|369=7|",
        "354=3|355=a|b|354=1|355=c|",
    ],
)
def test_tags_that_we_do_not_use_are_ignored(more):
    fix = Bench()
    fix.say("A", 1, f"98=0|{more}108=30|", "35=A")
    fix.say("D", 2, f"6000=first|50=DESK|{order('a')}{more}", "35=8")
    fix.say("F", 3, f"11=b|{more}41=a|", "35=j|372=F")  # valid, so the application saw it
    fix.say("G", 4, f"11=c|{more}41=a|", "35=j|372=G")
    fix.say("5", 5, more, "35=5|58=")


def test_a_reject_is_resent_but_not_under_a_new_numbering(fix):
    fix.say("1", 2, "", "35=3|34=2|45=2")
    fix.say("2", 3, "7=2|16=0|", "35=3|34=2|45=2|43=Y|371=112")
    fix.session.disconnect("dropped", "")
    fix.report("away")
    fix.say("A", 1, "98=0|108=30|141=Y|", "35=A|34=1", "35=4|34=2|36=3", "34=3|11=away")


def test_an_unsupported_type_gets_a_business_reject_by_the_reverse_route(fix):
    body = "115=FIRM|50=DESK|262=x|146=2|55=A|55=B|"
    fix.say("V", 2, body, "35=j|45=2|372=V|380=3|128=FIRM|57=DESK")
    fix.say("U7", 3, "6000=x|", "35=j|372=U7")
    fix.say("j", 4, "372=8|380=0|")
    fix.say("3", 5, "45=1|")


def test_heartbeats_a_test_request_and_giving_up(fix):
    fix.wait(29)
    fix.wait(1, "35=0|112=")
    fix.wait(6, "35=1|112=TEST")
    fix.say("0", 2, "112=TEST|")
    fix.wait(30, "35=0")
    fix.wait(6, "35=1")
    fix.wait(35)
    assert fix.session.is_connected
    fix.wait(1)
    assert fix.session.ended_for == "silent"


def test_a_resend_repeats_reports_and_fills_the_gaps_between(fix):
    [first] = fix.say("D", 2, order("a"), "34=2")
    fix.say("1", 3, "112=x|", "34=3")
    fix.say("1", 4, "112=x|", "34=4")
    fix.say("D", 5, order("b"), "34=5")
    fix.say("1", 6, "112=x|", "34=6")
    fix.now_s += 5
    again = f"35=8|34=2|43=Y|122={first[52]}|52={timestamp(fix.now_s)}|11=a"
    rest = ["35=4|34=3|36=5|123=Y|43=Y", "34=5|11=b", "35=4|34=6|36=7"]
    fix.say("2", 7, "7=1|16=0|", "35=4|34=1|36=2", again, *rest)
    fix.say("2", 8, "7=3|16=999999|", *rest)
    fix.say("2", 9, "7=2|16=3|", again, "35=4|34=3|36=4")
    fix.say("1", 10, "112=x|", "34=7")


def test_both_sides_may_ask_for_a_resend_at_once(fix):
    fix.say("D", 2, order("a"), "34=2")
    fix.say("2", 5, "7=2|16=2|", "11=a|43=Y", "35=2|7=3")
    fix.say("4", 3, DUPLICATE + "123=Y|36=5|")
    fix.say("1", 6, "112=x|", "35=0")


def test_sequence_resets(fix):
    fix.say("4", 0, "36=20|")
    fix.say("4", 99, "36=20|123=N|")
    fix.say("4", 20, "36=5|", "35=3|45=20|371=36|373=5")
    fix.say("4", 20, "123=Y|36=20|", "35=3|373=5")
    fix.say("4", 1, DUPLICATE + "123=Y|36=50|")
    fix.say("4", 22, "123=Y|36=30|", "35=2|7=20")
    fix.say("4", 20, "123=Y|36=22|")
    fix.say("1", 30, "112=x|", "35=0")


def test_logouts(fix):
    fix.say("5", 2, "", "35=5|34=2|58=")
    assert fix.session.ended_for == "logout"
    fix.say("A", 3, "98=0|108=30|", "35=A|34=3")
    fix.session.begin_logout("bye", fix.now_ns)
    fix.say("D", 4, order("late"), "35=5|58=bye")
    fix.wait(1)
    assert fix.session.is_connected
    fix.wait(1)
    assert (fix.session.is_connected, fix.session.numbers.next_in) == (False, 4)


def test_reports_made_while_away_wait_to_be_asked_for(fix):
    fix.hang_up()
    fix.report("away")
    fix.say("A", 2, "98=0|108=30|", "35=A|34=3")
    fix.say("2", 3, "7=2|16=0|", "34=2|11=away|43=Y", "35=4|34=3|36=4")
    fix.hang_up()
    fix.say("A", 1, "98=0|108=30|141=Y|", "35=A|34=1|141=Y")


def test_a_reset_brings_what_was_not_delivered_under_new_numbers(fix):
    fix.say("D", 2, order("seen"), "11=seen")
    fix.session.confirm(fix.session.complete_through())
    fix.say("D", 3, order("unsure"), "11=unsure")
    fix.session.disconnect("dropped", "")
    fix.report("away")
    carried = ["34=2|11=unsure|97=Y|43=", "34=3|11=away|97=|43="]
    fix.say("A", 1, "98=0|108=30|141=Y|", "35=A|34=1", *carried)
    fix.say("D", 2, order("new"), "34=4|11=new")
    fix.say("2", 3, "7=1|16=3|", "35=4|34=1|36=2", "34=2|11=unsure|43=Y", "34=3|11=away|43=Y")
    fix.hang_up()
    fix.say("A", 1, "98=0|108=30|141=Y|", "35=A|34=1")


def test_a_visit_that_does_not_ask_for_its_reports_does_not_lose_them(fix):
    fix.hang_up()
    fix.report("away")
    fix.say("A", 2, "98=0|108=30|", "35=A|34=3")
    fix.say("0", 3)
    fix.say("5", 4, "", "35=5")
    fix.hang_up()
    fix.say("A", 1, "98=0|108=30|141=Y|", "35=A|34=1", "34=2|11=away")
    fix.say("1", 2, "112=x|", "35=0|34=3")
