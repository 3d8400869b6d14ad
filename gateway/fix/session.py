"""The FIX 4.2 session layer of an acceptor. It has no socket, clock or disk.

Messages and the time go in. The driver stores `numbers` and what the `outbox` has sent, and only
then writes its output, in order. The application sees each message once and in sequence, and may
send at any time. While the member is disconnected, a message takes its number and waits for a
ResendRequest.

A report normally counts as delivered once the member's TCP has acknowledged it. But at the end of
its day an engine such as QuickFIX drops what it has not yet read, and forgets its numbers. So while
the day is *closing*, only the answer to a TestRequest sent after a report shows its delivery.

Numbers such as 2(b) name the cases of the FIX specification's session-level tests.
"""
# Compiled with mypyc.

from typing import Final, final

from mypy_extensions import mypyc_attr

from slackwater.gateway.fix import inbound
from slackwater.gateway.fix.codec import BEGIN_STRING, TimestampFormatter, field, frame
from slackwater.gateway.fix.dictionary import SESSION
from slackwater.gateway.fix.inbound import HeldMessage, Inbound, SessionReject
from slackwater.gateway.fix.numbering import Numbering, Retransmission
from slackwater.gateway.fix.outbox import FixOutbox
from slackwater.gateway.fix.schedule import Schedule
from slackwater.gateway.fix.stored_state import SentMessage, SequenceNumbers
from slackwater.times import MINUTE, NEVER, SECOND

MAX_HEARTBEAT_S: Final = 86_400
MAX_EARLY_BYTES: Final = 1 << 20  # when full, more are dropped: the resend will bring them again

_LOGOUT_TIMEOUT_NS: Final = 2 * SECOND
_RESEND_TIMEOUT_NS: Final = 5 * SECOND
_MAX_SKEW_NS: Final = 2 * MINUTE  # or the tolerance of SendingTime, if that is more
_CLOSING_NS: Final = 10 * SECOND  # how long before its end a day is closing
_PROBE_ID: Final = "EOD"
_VERSION: Final = BEGIN_STRING.encode()


@mypyc_attr(allow_interpreted_subclasses=True)
class Application:
    """The layer above a session. This one supports no message type, as befits a drop copy."""

    def receive(self, message: Inbound, now_ns: int) -> bool:
        """Takes a valid application message. Returns False if its type is not supported."""
        return False


@final
class FixSession:
    """One member's session, across all its connections. `ended_for` says why the last ended.

    The driver empties `complaints`: each Reject (3), BusinessMessageReject (j) and Logout with a
    Text that came in, and `rejects_sent`: the type and body of each 3 and j that went out.
    `transact_times` writes the times in a body to the session's precision.
    """

    def __init__(
        self,
        ours: str,
        theirs: str,
        numbers: SequenceNumbers,
        application: Application,
        tolerance_ns: int,
        schedule: Schedule | None = None,
        decimals: int = 3,
    ) -> None:
        self._ours = ours.encode("latin-1", "replace")
        self._theirs = theirs.encode("latin-1", "replace")
        self._timestamps = TimestampFormatter(decimals)
        self.transact_times = TimestampFormatter(decimals)
        self.numbers = Numbering(numbers)
        self.outbox = FixOutbox(self._ours, self._theirs, self._timestamps)
        self.body = self.outbox.body
        self.complaints: list[Inbound] = []
        self.rejects_sent: list[tuple[str, str]] = []
        self.is_connected = False
        self.ended_for = ""
        self.ended_text = ""
        self.to_lose = 0  # inbound messages that an operator wants dropped
        self._application = application
        self._tolerance_ns = tolerance_ns
        self._schedule = schedule
        self._heartbeat_ns = 0
        self._last_sent_ns = 0
        self._last_received_ns = 0
        self._is_testing = False
        self._logout_deadline_ns = 0
        self._logout_reason = ""
        self._early: dict[int, HeldMessage | None] = {}  # None: already processed
        self._early_bytes = 0
        self._asked_through = 0
        self._asked_from = 0
        self._asked_ns = 0
        self._has_unasked_gap = False
        self._delivered_when_heard = 0
        self._acknowledged = 0  # by the member's TCP, whether or not that counts as delivery
        self._day_end_ns = NEVER
        self._closing_ns = NEVER  # by our clock
        self._is_closing = False
        self._probed = 0  # the serial that the answer to our TestRequest will show as delivered
        self._is_numbering_unsure = False  # whether the member has started again, as we assume
        self._has_started_again = False
        self._stale_before_ns = 0  # a request first sent before this is not taken again

    def refuse_resends_from_before(self, time_ns: int) -> None:
        """Rejects any resent message that was first sent before this time, to another exchange."""
        self._stale_before_ns = time_ns

    def logon_error(self, logon: Inbound, now_ns: int) -> str:
        """Returns why an authenticated Logon is invalid, 1S(d), or an empty string."""
        if logon.reject is not None:
            tag = "" if logon.reject.tag is None else f" ({logon.reject.tag})"
            return f"Invalid Logon: {logon.reject.text}{tag}"
        if self._is_untimely(logon, now_ns):
            return "Invalid Logon: SendingTime accuracy problem"
        if int(logon.get(98)):
            return "Invalid Logon: EncryptMethod must be 0"
        if not 0 <= int(logon.get(108)) <= MAX_HEARTBEAT_S:
            return f"Invalid Logon: HeartBtInt must be 0 to {MAX_HEARTBEAT_S}"
        if logon.get(141) == "Y":
            return "" if logon.number == 1 else "Invalid Logon: a reset must have MsgSeqNum 1"
        least = 1 if self._starts_again(logon, now_ns) else self.numbers.next_in
        return _too_low(logon, least) if logon.number < least else ""

    def _member_time(self, message: Inbound, now_ns: int) -> int:
        return member_time(message, now_ns, self._tolerance_ns)

    def _is_later_day(self, time_ns: int) -> bool:
        schedule = self._schedule
        return schedule is not None and time_ns >= schedule.day_end(self.numbers.used_ns)

    def _starts_again(self, logon: Inbound, now_ns: int) -> bool:
        """Whether a Logon begins a new numbering, by its flag, an operator's reset or a new day."""
        numbers, schedule = self.numbers, self._schedule
        if logon.get(141) == "Y" or numbers.starts_again:
            return True
        if schedule is None or not self._is_later_day(self._member_time(logon, now_ns)):
            return False
        return (schedule.is_enforced and numbers.used_ns > 0) or logon.number < numbers.next_in

    def is_too_early(self, logon: Inbound, now_ns: int) -> bool:
        """Whether a Logon has started again just before the day's end.

        It must get no Logout, which its engine would count as our first message of the new day.
        """
        return (
            logon.number < self.numbers.next_in
            and not self._starts_again(logon, now_ns)
            and self._is_later_day(self._member_time(logon, now_ns) + _CLOSING_NS)
        )

    def log_on(self, logon: Inbound, now_ns: int) -> None:
        """Begins a connection with its Logon. An invalid Logon ends the connection at once."""
        numbers = self.numbers
        self.is_connected = True
        self.ended_for = self.ended_text = ""
        self._delivered_when_heard = self._acknowledged = numbers.delivered
        self._has_unasked_gap = numbers.delivered < numbers.last_report
        self._is_closing = self._is_numbering_unsure = False
        error = self.logon_error(logon, now_ns)
        if error:
            self.log_out("bad_logon", error, now_ns)
            return
        starts_again = self._has_started_again = self._starts_again(logon, now_ns)
        time_ns = self._member_time(logon, now_ns)
        is_later_day = self._is_later_day(time_ns)
        if starts_again:
            self._is_numbering_unsure = logon.number > 1
            if self._schedule is not None and is_later_day:
                self._stale_before_ns = self._schedule.day_end(numbers.used_ns)
        else:
            self._is_numbering_unsure = is_later_day and numbers.next_in > 1
            if is_later_day and not self._is_later_day(time_ns - _CLOSING_NS):
                time_ns -= _CLOSING_NS  # its day may be about to end, a little after ours
        if starts_again or not self._is_numbering_unsure:
            numbers.used_ns = time_ns
        if starts_again and self._has_unasked_gap:
            self._reset_with_reports(logon, now_ns)
        else:
            self._answer_logon(logon, starts_again, now_ns)
        self._begin_day(time_ns, now_ns)

    def _answer_logon(self, logon: Inbound, starts_again: bool, now_ns: int) -> None:
        if starts_again:
            self._reset(self.numbers.last)
        self._send_admin("A", self._logon_body(logon, now_ns), now_ns)
        self._count_logon(logon, now_ns)

    def _count_logon(self, logon: Inbound, now_ns: int) -> None:
        if logon.number > self.numbers.next_in:
            self._hold(logon.number, None, now_ns)
        else:
            self.numbers.next_in += 1

    def _reset_with_reports(self, logon: Inbound, now_ns: int) -> None:
        """Resets the numbers, and sends the reports that the member may lack after our Logon.

        The Logon takes the serial just before theirs.
        """
        numbers = self.numbers
        self._reset(numbers.delivered - 1)
        numbers.possibly_resent = min(numbers.maybe_on_wire, numbers.last_report)
        numbers.last = numbers.maybe_on_wire = numbers.last_report
        numbers.unsent, self._has_unasked_gap = 0, False
        self._last_sent_ns = now_ns
        self.outbox.add_unstored("A", 1, self._logon_body(logon, now_ns), now_ns)
        carried = Retransmission(numbers.base + 2, numbers.last, numbers, False)
        self.outbox.add_retransmission(carried)
        self._count_logon(logon, now_ns)

    def _reset(self, base: int) -> None:
        numbers = self.numbers
        numbers.next_in, numbers.starts_again = 1, False
        numbers.carried = numbers.last_report
        numbers.base = base
        numbers.floor = base
        if self._delivered_when_heard < numbers.last_report:
            numbers.floor = min(base, self._delivered_when_heard)
        self._forget_gap()

    def _logon_body(self, logon: Inbound, now_ns: int) -> str:
        seconds = int(logon.get(108))
        self._heartbeat_ns = seconds * SECOND
        self._last_received_ns = now_ns
        return f"98=0\x01108={seconds}\x01" + ("141=Y\x01" if logon.get(141) == "Y" else "")

    def _begin_day(self, time_ns: int, now_ns: int) -> None:
        """Follows the day that the member's clock is in. With no heartbeats, none is closing."""
        self._is_closing, self._probed, self._closing_ns = False, 0, NEVER
        if self._schedule is not None:
            self._day_end_ns = self._schedule.day_end(time_ns)
            if self._heartbeat_ns:
                self._closing_ns = self._day_end_ns - _CLOSING_NS - max(0, time_ns - now_ns)

    def _begin_closing(self) -> None:
        self._is_closing, self._closing_ns = True, NEVER
        self.mark_possibly_resent()

    def _hear_while_closing(self, message: Inbound, now_ns: int) -> None:
        """Notes what a message shows: delivery, or that the engine has outlasted the day."""
        numbers, msg_type = self.numbers, message.msg_type
        time_ns = self._member_time(message, now_ns)
        late_ns = time_ns - self._day_end_ns
        if msg_type == "0" and self._probed and message.get(112) == _PROBE_ID:
            numbers.delivered, self._probed = max(numbers.delivered, self._probed), 0
        margin_ns = _CLOSING_NS if msg_type == "0" else _MAX_SKEW_NS  # it may send before it looks
        if late_ns >= margin_ns and msg_type != "5" and not self._is_enforced():
            numbers.used_ns = time_ns
            self._begin_day(time_ns, now_ns)
            self.confirm(self._acknowledged)

    def _is_enforced(self) -> bool:
        return self._schedule is not None and self._schedule.is_enforced

    def _settle_numbering(self, message: Inbound, now_ns: int) -> None:
        """Learns from the first message after a Logon whether the member has started again.

        The Logon cannot show it, since an engine uses up numbers while it fails to connect. One
        that has started again, when we have not, asks for our message 1. One that has not, when we
        have, logs out with a complaint. Either way its next Logon starts again.
        """
        numbers = self.numbers
        if message.msg_type == "5":
            numbers.starts_again = self._has_started_again and message.has(58)
        elif not self._has_started_again and message.msg_type == "2" and message.get(7) == "1":
            numbers.starts_again = True
            self.disconnect("new_day", "it has started a new day, and so will its next Logon")
        else:
            self._is_numbering_unsure = False
            if not self._has_started_again:
                numbers.used_ns = min(self._member_time(message, now_ns), self._day_end_ns - 1)
            self.confirm(self._acknowledged)

    def start_again(self, now_ns: int) -> None:
        """Logs the member out, and makes its next Logon begin a new numbering."""
        self.numbers.starts_again = True
        self.begin_logout("An operator has reset the session", now_ns, "operator")

    def receive(self, message: Inbound, now_ns: int) -> None:
        """Takes any message after the logon that is not garbled."""
        self.reset_silence_timer(now_ns)
        if now_ns >= self._closing_ns:
            self._begin_closing()
        if self._is_numbering_unsure and not self._logout_deadline_ns:
            self._settle_numbering(message, now_ns)
        if self._is_closing:
            self._hear_while_closing(message, now_ns)
        self._delivered_when_heard = self.numbers.delivered
        msg_type = message.msg_type
        if msg_type == "3" or msg_type == "j" or (msg_type == "5" and message.has(58)):
            self.complaints.append(message.copy())
        if not self.is_connected:
            return
        if self.to_lose:
            self.to_lose -= 1
        elif self._logout_deadline_ns:
            self._receive_during_logout(message, now_ns)
        elif self._check_header(message, now_ns):
            self._sequence(message, now_ns)
            while len(self._early) and self.is_connected and self.numbers.next_in in self._early:
                self._take_early(now_ns)

    def _check_header(self, message: Inbound, now_ns: int) -> bool:
        """Makes the checks that end the connection whatever the MsgSeqNum. False if one did."""
        if not message.says(8, _VERSION):  # 2(i)
            self.log_out("bad_header", "Incorrect BeginString", now_ns)
        elif message.number < 0:
            self.log_out("bad_header", "MsgSeqNum is missing or is not a number", now_ns)
        elif message.has(49) and not message.says(49, self._theirs):  # 2(k)
            self._reject_and_log_out(message, SessionReject(inbound.BAD_COMP_ID, 49), now_ns)
        elif message.has(56) and not message.says(56, self._ours):
            self._reject_and_log_out(message, SessionReject(inbound.BAD_COMP_ID, 56), now_ns)
        elif self._is_untimely(message, now_ns):  # 2(o)
            self._reject_and_log_out(message, SessionReject(inbound.BAD_SENDING_TIME, 52), now_ns)
        elif message.says(43, b"Y"):
            self._check_duplicate(message, now_ns)
        return self.is_connected

    def _is_untimely(self, message: Inbound, now_ns: int) -> bool:
        return (
            self._tolerance_ns > 0
            and message.read_time(52)
            and abs(message.timestamps.time_ns - now_ns) > self._tolerance_ns
        )

    def _check_duplicate(self, message: Inbound, now_ns: int) -> None:
        first_ns, sent_ns = _time_in(message, 122), _time_in(message, 52)
        if message.msg_type == "4":
            return
        if first_ns is None:  # 2(g)
            message.mark_invalid(inbound.MISSING_TAG, 122)
        elif sent_ns is not None and first_ns > sent_ns:  # 2(f)
            self._reject_and_log_out(message, SessionReject(inbound.BAD_SENDING_TIME, 122), now_ns)
        elif first_ns < self._stale_before_ns:
            message.mark_invalid(inbound.BAD_SENDING_TIME, 122)

    def _sequence(self, message: Inbound, now_ns: int) -> None:
        due = self.numbers.next_in
        msg_type = message.msg_type
        if msg_type == "4" and message.get(123) != "Y":  # 11: its own number does not count
            self._apply_sequence_reset(message, due, now_ns)
        elif msg_type == "A" and message.get(141) == "Y" and message.get(43) != "Y":
            self._reset_in_session(message, now_ns)
        elif message.number == due:
            self._act(message, now_ns)
        elif message.number < due:
            if message.get(43) != "Y":  # 2(c), 10(d)
                self.log_out("sequence_too_low", _too_low(message, due), now_ns)
            elif message.reject is not None and message.reject.tag == 122:
                self._reject(message, message.reject, now_ns)
        elif msg_type == "5":
            self.log_out("logout", "", now_ns)
        elif msg_type == "2" and message.reject is None:  # 20: neither side waits for the other
            self._resend(message, now_ns)
            self._hold(message.number, None, now_ns)
        else:
            self._hold(message.number, message, now_ns)

    def _reset_in_session(self, logon: Inbound, now_ns: int) -> None:
        error = self.logon_error(logon, now_ns)
        if error:
            self.log_out("bad_logon", error, now_ns)
        elif self._has_unasked_gap:
            self.log_out("bad_logon", "Reports are waiting: reset on a new connection", now_ns)
        else:
            self._answer_logon(logon, True, now_ns)

    def _act(self, message: Inbound, now_ns: int) -> None:
        """Processes the message that is next in sequence."""
        msg_type = message.msg_type
        if msg_type == "4":
            self._apply_sequence_reset(message, message.number + 1, now_ns)
            return
        self.numbers.next_in = message.number + 1
        if message.reject is not None:  # 14
            self._reject(message, message.reject, now_ns)
        elif msg_type == "5":
            self.log_out("logout", "", now_ns)
        elif msg_type == "A":
            self.log_out("bad_logon", "This connection has already logged on", now_ns)
        else:
            if self._has_unasked_gap and not self.numbers.unsent:
                self._has_unasked_gap = False  # no ResendRequest came, so the member lacks nothing
            if msg_type == "1":
                self._send_admin("0", field(112, message.get(112)), now_ns)
            elif msg_type == "2":
                self._resend(message, now_ns)
            elif msg_type != "0" and msg_type != "3":
                self._pass_on(message, now_ns)

    def _pass_on(self, message: Inbound, now_ns: int) -> None:
        if not self._application.receive(message, now_ns) and message.msg_type != "j":  # 2(r)
            about = f"45={message.number}\x01{field(372, message.msg_type)}"
            text = "380=3\x0158=Unsupported Message Type\x01"
            self.send("j", message.reverse_route() + about + text, now_ns)

    def _apply_sequence_reset(self, reset: Inbound, least: int, now_ns: int) -> None:
        """Applies a SequenceReset, 10 and 11. A rejected one leaves the numbers as they were."""
        if reset.reject is not None:
            self._reject(reset, reset.reject, now_ns)
        elif int(reset.get(36)) < least:
            self._reject(reset, SessionReject(inbound.BAD_VALUE, 36), now_ns)
        else:
            due = int(reset.get(36))
            passed = range(self.numbers.next_in, due)
            for number in passed if len(passed) < len(self._early) else list(self._early):
                if number < due:
                    self._release(number)
            self.numbers.next_in = due

    def _hold(self, number: int, message: Inbound | None, now_ns: int) -> None:
        """Keeps a message that came early, and asks once for what is missing, 2(b)."""
        if self._early_bytes < MAX_EARLY_BYTES and number not in self._early:
            held = self._early[number] = None if message is None else HeldMessage(message)
            self._early_bytes += _held_bytes(held)
        due = self.numbers.next_in
        if due != self._asked_from:
            self._asked_from, self._asked_ns = due, now_ns
        if due >= self._asked_through or now_ns - self._asked_ns > _RESEND_TIMEOUT_NS:
            self._asked_through, self._asked_ns = number, now_ns
            self._send_admin("2", f"7={due}\x0116=0\x01", now_ns)

    def _take_early(self, now_ns: int) -> None:
        held = self._release(self.numbers.next_in)
        if held is None:
            self.numbers.next_in += 1
        else:
            self._act(held.message(), now_ns)

    def _release(self, number: int) -> HeldMessage | None:
        if number not in self._early:
            return None
        held = self._early.pop(number)
        self._early_bytes -= _held_bytes(held)
        return held

    def _forget_gap(self) -> None:
        self._early = {}
        self._early_bytes = self._asked_through = 0

    def _resend(self, request: Inbound, now_ns: int) -> None:
        """Answers a ResendRequest, 8.

        An EndSeqNo of 0, 999999 or beyond the last means the last.
        """
        numbers = self.numbers
        first, last = int(request.get(7)), int(request.get(16))
        highest = numbers.last - numbers.base
        if not 0 < first <= highest:
            self._reject(request, SessionReject(inbound.BAD_VALUE, 7), now_ns)
        elif last and last < first:
            self._reject(request, SessionReject(inbound.BAD_VALUE, 16), now_ns)
        else:
            last = highest if last in (0, 999_999) else min(last, highest)
            base = numbers.base
            self.outbox.add_retransmission(Retransmission(base + first, base + last, numbers, True))
            numbers.maybe_on_wire = max(numbers.maybe_on_wire, base + last)
            self._last_sent_ns = now_ns
            if base + last >= numbers.unsent:
                numbers.unsent, self._has_unasked_gap = 0, False

    def retransmit(
        self, retransmission: Retransmission, stored: list[SentMessage], through: int, now_ns: int
    ) -> bytes:
        """Returns the next part of a retransmission.

        `stored` holds the stored messages from its next serial up to `through`. Session messages
        other than Rejects were not stored, so each run of them becomes one gap fill. So does a
        Reject from an earlier numbering, whose RefSeqNum would name the wrong message.
        """
        part = FixOutbox(self._ours, self._theirs, self._timestamps)
        for sent in stored:
            serial: int = sent.serial
            if sent.msg_type == "3" and serial <= retransmission.carried:
                continue
            if (
                max(retransmission.next, retransmission.base + 2) <= serial <= retransmission.last
            ):  # MsgSeqNum 1 is always the Logon
                self._fill_gap(part, retransmission, serial, now_ns)
                flags = "97=Y\x01" if serial <= retransmission.possibly_resent else ""
                if retransmission.is_resend:
                    first_ns = min(sent.time_ns, now_ns)
                    flags += f"43=Y\x01122={self._timestamps.format(first_ns)}\x01"
                number = serial - retransmission.base
                part.add_unstored(sent.msg_type, number, flags + sent.body, now_ns)
                retransmission.next = serial + 1
        retransmission.read_through = through
        if through >= retransmission.last:
            self._fill_gap(part, retransmission, retransmission.last + 1, now_ns)
        return part.take_messages()

    def _fill_gap(
        self, part: FixOutbox, retransmission: Retransmission, up_to: int, now_ns: int
    ) -> None:
        if retransmission.next != up_to:
            number = retransmission.next - retransmission.base
            retransmission.next = up_to
            flags = f"43=Y\x01122={self._timestamps.format(now_ns)}\x01"
            body = f"{flags}123=Y\x0136={up_to - retransmission.base}\x01"
            part.add_unstored("4", number, body, now_ns)

    def _reject_and_log_out(self, message: Inbound, reject: SessionReject, now_ns: int) -> None:
        if message.number == self.numbers.next_in:
            self.numbers.next_in += 1
        self._reject(message, reject, now_ns)
        self.log_out("bad_header", reject.text, now_ns)

    def _reject(self, message: Inbound, reject: SessionReject, now_ns: int) -> None:
        tag = "" if reject.tag is None else f"371={reject.tag}\x01"
        reason = f"373={reject.reason}\x01" if reject.reason <= inbound.BAD_MSG_TYPE else ""
        about = f"45={message.number}\x01{tag}{field(372, message.msg_type[:16])}"
        self.send("3", message.reverse_route() + about + reason + field(58, reject.text), now_ns)

    def send(self, msg_type: str, body: str, now_ns: int) -> None:
        """Sends and stores a message. `body` may begin with header fields that route it."""
        if msg_type == "3" or msg_type == "j":
            self.rejects_sent.append((msg_type, body))
        self.body.add_fields(body.encode("latin-1"))
        self.send_body(msg_type.encode(), now_ns)

    def send_body(self, msg_type: bytes, now_ns: int) -> None:
        """Sends and stores a message that is no reject, and has just been written to `body`."""
        numbers = self.numbers
        if numbers.delivered >= numbers.last_report:
            numbers.delivered = numbers.last = max(numbers.last, 1)
        numbers.last = numbers.last_report = numbers.last + 1
        if self.is_connected and not self._logout_deadline_ns:
            self.outbox.add(msg_type, numbers.last, self._put_on_wire(now_ns), now_ns)
        else:
            self.outbox.add(msg_type, numbers.last, 0, now_ns)
            numbers.unsent, self._has_unasked_gap = numbers.last, True

    def _send_admin(self, msg_type: str, body: str, now_ns: int) -> None:
        self.numbers.last += 1
        self.outbox.add_unstored(msg_type, self._put_on_wire(now_ns), body, now_ns)

    def _put_on_wire(self, now_ns: int) -> int:
        """Notes that the last message goes out now. Returns its MsgSeqNum."""
        numbers = self.numbers
        numbers.maybe_on_wire = numbers.last
        self._last_sent_ns = now_ns
        return numbers.last - numbers.base

    def complete_through(self) -> int:
        """Returns the serial up to which the member lacks nothing, given all output so far."""
        return self.numbers.delivered if self._has_unasked_gap else self.numbers.maybe_on_wire

    def confirm(self, serial: int) -> None:
        """Records that the member's TCP has acknowledged the output up to a `complete_through`."""
        self._acknowledged = max(self._acknowledged, serial)
        if not self._is_closing and not self._is_numbering_unsure:
            self.numbers.delivered = max(self.numbers.delivered, serial)

    def mark_possibly_resent(self) -> None:
        """Counts as undelivered whatever was acknowledged since the member's last message.

        Call it when the connection breaks, since the member's engine may never have read those
        reports. After a reset they are sent again with PossResend.
        """
        self.numbers.delivered = self._delivered_when_heard

    def skip(self, count: int, now_ns: int) -> None:
        """Leaves a gap in our numbers, and shows it to a member that is logged on."""
        self.numbers.last += count
        if self.is_connected and not self._logout_deadline_ns:
            self._send_admin("0", "", now_ns)

    def reset_silence_timer(self, now_ns: int) -> None:
        """Restarts the silence timer: a message has come, or the driver has paused reading."""
        self._last_received_ns = now_ns
        self._is_testing = False

    def tick(self, now_ns: int) -> None:
        """Runs heartbeats, TestRequests and timeouts, 4 to 6. Call it several times a second."""
        interval_ns, silent_ns = self._heartbeat_ns, now_ns - self._last_received_ns
        if self._logout_deadline_ns:
            if now_ns >= self._logout_deadline_ns:
                self.disconnect(self._logout_reason, "")
        elif not self.is_connected or self._tick_day(now_ns) or not interval_ns:
            return
        elif self._is_testing:
            if silent_ns >= interval_ns * 12 // 5:
                self.disconnect("silent", "a TestRequest was not answered")
        elif now_ns - self._last_sent_ns >= interval_ns:
            self._send_admin("0", "", now_ns)
        elif silent_ns >= interval_ns * 6 // 5:
            self._is_testing = True
            self._send_admin("1", "112=TEST\x01", now_ns)

    def _tick_day(self, now_ns: int) -> bool:
        """Probes while the day is closing, and logs out at its end. True once it has ended."""
        if now_ns >= self._closing_ns:
            self._begin_closing()
        may_probe = self._is_closing and not self._probed and not self._has_unasked_gap
        if may_probe and self.numbers.delivered < self.numbers.last_report:
            self._send_admin("1", field(112, _PROBE_ID), now_ns)
            self._probed = self.complete_through()
        if now_ns >= self._day_end_ns and self._is_enforced():
            self.begin_logout("The FIX day has ended", now_ns, "end_of_day")
        return self._logout_deadline_ns > 0

    def begin_logout(self, text: str, now_ns: int, reason: str = "shutdown") -> None:
        """Sends a Logout, and gives the member a short time to answer it, 12."""
        if self.is_connected and not self._logout_deadline_ns:
            self._send_admin("5", field(58, text), now_ns)
            self._logout_deadline_ns, self._logout_reason = now_ns + _LOGOUT_TIMEOUT_NS, reason

    def _receive_during_logout(self, message: Inbound, now_ns: int) -> None:
        """Counts session messages, answers a ResendRequest, and takes what could not come again.

        At a shutdown, requests leave their numbers unused, so they are asked for at the next logon.
        Before the numbers start again they are taken, and their answers follow the next Logon.
        """
        is_due = message.number == self.numbers.next_in
        if message.msg_type not in SESSION:
            if is_due and self._logout_reason != "shutdown" and self._check_header(message, now_ns):
                self._act(message, now_ns)
        elif message.reject is None and message.msg_type in ("0", "1", "2", "3", "5"):
            self.numbers.next_in += is_due
            if message.msg_type == "2":
                self._resend(message, now_ns)
            elif message.msg_type == "5":
                self.disconnect(self._logout_reason, "")

    def log_out(self, reason: str, text: str, now_ns: int) -> None:
        """Ends the connection with a Logout, which needs no answer."""
        if self.is_connected and not self._logout_deadline_ns:
            self._send_admin("5", field(58, text), now_ns)
        self.disconnect(reason, text)

    def disconnect(self, reason: str, text: str) -> None:
        """Ends the connection. `reason` is one of a few codes, and `text` is for the log."""
        if self.is_connected:
            self.is_connected = self._is_testing = False
            self.ended_for, self.ended_text = reason, text
            self._logout_deadline_ns = 0
            self._forget_gap()


def member_time(message: Inbound, now_ns: int, tolerance_ns: int) -> int:
    """Returns a message's SendingTime, or our time if that is unreadable or far off."""
    sent_ns = _time_in(message, 52)
    if sent_ns is None or abs(sent_ns - now_ns) > max(tolerance_ns, _MAX_SKEW_NS):
        return now_ns
    return sent_ns


def _too_low(message: Inbound, due: int) -> str:
    return f"MsgSeqNum too low, expecting {due} but received {message.number}"


def _time_in(message: Inbound, tag: int) -> int | None:
    return message.timestamps.time_ns if message.read_time(tag) else None


def _held_bytes(held: HeldMessage | None) -> int:
    return 64 if held is None else len(held.whole) - 1


def logout_without_session(ours: str, theirs: str, text: str, now_ns: int) -> bytes:
    """Returns a Logout for a party that has no session, or has failed to authenticate."""
    timestamp = TimestampFormatter().format(now_ns)
    comp_ids = field(49, ours) + field(56, theirs or "UNKNOWN")
    return frame(f"35=5\x0134=1\x01{comp_ids}52={timestamp}\x01{field(58, text)}")
