"""The FIX 4.2 session layer of an acceptor. It has no socket, clock or disk.

Messages and the time go in. The driver stores `numbers` and `sent`, and only then writes `output`,
in order. The application sees each message once and in sequence, and may send at any time. While
the member is disconnected, a message takes its number and waits for a ResendRequest.

Numbers such as 2(b) name the cases of the FIX specification's session-level tests.
"""
# Compiled with mypyc.

from typing import Final, Protocol

from slackwater.gateway.fix import inbound
from slackwater.gateway.fix.codec import (
    BEGIN_STRING,
    TimestampFormatter,
    field,
    frame,
    parse_timestamp,
)
from slackwater.gateway.fix.inbound import Inbound, SessionReject
from slackwater.gateway.fix.stored_state import SentMessage, SequenceNumbers
from slackwater.times import SECOND

MAX_HEARTBEAT_S: Final = 86_400
MAX_EARLY_BYTES: Final = 1 << 20  # when full, more are dropped: the resend will bring them again

_LOGOUT_TIMEOUT_NS: Final = 2 * SECOND
_RESEND_TIMEOUT_NS: Final = 5 * SECOND


class Application(Protocol):
    """The layer above a session, which gets its application messages."""

    def receive(self, message: Inbound, now_ns: int) -> bool:
        """Takes a valid application message. Returns False if its type is not supported."""


class Retransmission:
    """A range of stored messages in the output, which `FixSession.retransmit` frames in parts."""

    def __init__(
        self, first: int, last: int, base: int, possibly_resent: int, is_resend: bool
    ) -> None:
        self.next = first
        self.last = last
        self.base = base
        self.possibly_resent = possibly_resent
        self.is_resend = is_resend


class FixSession:
    """One member's session, across all its connections. `ended_for` says why the last ended."""

    def __init__(
        self,
        ours: str,
        theirs: str,
        numbers: SequenceNumbers,
        application: Application,
        tolerance_ns: int,
    ) -> None:
        self.numbers = numbers
        self.output: list[bytes | Retransmission] = []
        self.sent: list[SentMessage] = []
        self.is_connected = False
        self.ended_for = ""
        self.ended_text = ""
        self.to_lose = 0  # inbound messages that an operator wants dropped
        self._ours = ours
        self._theirs = theirs
        self._comp_ids = field(49, ours) + field(56, theirs)
        self._application = application
        self._tolerance_ns = tolerance_ns
        self._timestamps = TimestampFormatter()
        self._heartbeat_ns = 0
        self._last_sent_ns = 0
        self._last_received_ns = 0
        self._is_testing = False
        self._logout_deadline_ns = 0
        self._early: dict[int, Inbound | None] = {}  # None: already processed
        self._early_bytes = 0
        self._asked_through = 0
        self._asked_from = 0
        self._asked_ns = 0
        self._has_unasked_gap = False
        self._delivered_when_heard = 0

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
        return self._too_low(logon) if logon.number < self.numbers.next_in else ""

    def log_on(self, logon: Inbound, now_ns: int) -> None:
        """Begins a connection with its Logon. An invalid Logon ends the connection at once."""
        numbers = self.numbers
        self.is_connected = True
        self.ended_for = self.ended_text = ""
        self._delivered_when_heard = numbers.delivered
        self._has_unasked_gap = numbers.delivered < numbers.last_report
        error = self.logon_error(logon, now_ns)
        if error:
            self.log_out("bad_logon", error, now_ns)
        elif logon.get(141) == "Y" and self._has_unasked_gap:
            self._reset_with_reports(logon, now_ns)
        else:
            self._answer_logon(logon, now_ns)

    def _answer_logon(self, logon: Inbound, now_ns: int) -> None:
        numbers = self.numbers
        if logon.get(141) == "Y":
            self._reset(numbers.last)
        self._send_admin("A", self._logon_body(logon, now_ns), now_ns)
        if logon.number > numbers.next_in:
            self._hold(logon.number, None, now_ns)
        else:
            numbers.next_in += 1

    def _reset_with_reports(self, logon: Inbound, now_ns: int) -> None:
        """Resets the numbers, and sends the reports that the member may lack after our Logon.

        The Logon takes the serial just before theirs.
        """
        numbers = self.numbers
        self._reset(numbers.delivered - 1)
        numbers.next_in = 2
        numbers.possibly_resent = min(numbers.maybe_on_wire, numbers.last_report)
        numbers.last = numbers.maybe_on_wire = numbers.last_report
        numbers.unsent, self._has_unasked_gap = 0, False
        self._last_sent_ns = now_ns
        self.output.append(self._frame("A", 1, self._logon_body(logon, now_ns), now_ns))
        self.output.append(
            Retransmission(
                numbers.base + 2, numbers.last, numbers.base, numbers.possibly_resent, False
            )
        )

    def _reset(self, base: int) -> None:
        numbers = self.numbers
        numbers.next_in = 1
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

    def receive(self, message: Inbound, now_ns: int) -> None:
        """Takes any message after the logon that is not garbled."""
        self.reset_silence_timer(now_ns)
        self._delivered_when_heard = self.numbers.delivered
        if self.to_lose:
            self.to_lose -= 1
        elif self._logout_deadline_ns:
            self._receive_during_logout(message, now_ns)
        elif self._check_header(message, now_ns):
            self._sequence(message, now_ns)
            while self._early and self.is_connected and self.numbers.next_in in self._early:
                self._take_early(now_ns)

    def _check_header(self, message: Inbound, now_ns: int) -> bool:
        """Makes the checks that end the connection whatever the MsgSeqNum. False if one did."""
        sender, target = message.get(49), message.get(56)
        if message.get(8) != BEGIN_STRING:  # 2(i)
            self.log_out("bad_header", "Incorrect BeginString", now_ns)
        elif message.number < 0:
            self.log_out("bad_header", "MsgSeqNum is missing or is not a number", now_ns)
        elif sender and sender != self._theirs:  # 2(k)
            self._reject_and_log_out(message, SessionReject(inbound.BAD_COMP_ID, 49), now_ns)
        elif target and target != self._ours:
            self._reject_and_log_out(message, SessionReject(inbound.BAD_COMP_ID, 56), now_ns)
        elif self._is_untimely(message, now_ns):  # 2(o)
            self._reject_and_log_out(message, SessionReject(inbound.BAD_SENDING_TIME, 52), now_ns)
        elif message.get(43) == "Y":
            self._check_duplicate(message, now_ns)
        return self.is_connected

    def _is_untimely(self, message: Inbound, now_ns: int) -> bool:
        sent_ns = parse_timestamp(message.get(52))
        return (
            sent_ns is not None
            and self._tolerance_ns > 0
            and abs(sent_ns - now_ns) > self._tolerance_ns
        )

    def _check_duplicate(self, message: Inbound, now_ns: int) -> None:
        first_ns, sent_ns = parse_timestamp(message.get(122)), parse_timestamp(message.get(52))
        if message.msg_type == "4":
            return
        if first_ns is None:  # 2(g)
            message.mark_invalid(inbound.MISSING_TAG, 122)
        elif sent_ns is not None and first_ns > sent_ns:  # 2(f)
            self._reject_and_log_out(message, SessionReject(inbound.BAD_SENDING_TIME, 122), now_ns)

    def _sequence(self, message: Inbound, now_ns: int) -> None:
        due: int = self.numbers.next_in
        msg_type = message.msg_type
        if msg_type == "4" and message.get(123) != "Y":  # 11: its own number does not count
            self._apply_sequence_reset(message, due, now_ns)
        elif msg_type == "A" and message.get(141) == "Y" and message.get(43) != "Y":
            self._reset_in_session(message, now_ns)
        elif message.number == due:
            self._act(message, now_ns)
        elif message.number < due:
            if message.get(43) != "Y":  # 2(c), 10(d)
                self.log_out("sequence_too_low", self._too_low(message), now_ns)
            elif message.reject is not None and message.reject.tag == 122:
                self._reject(message, message.reject, now_ns)
        elif msg_type == "5":
            self.log_out("logout", "", now_ns)
        elif msg_type == "2" and message.reject is None:  # 20: neither side waits for the other
            self._resend(message, now_ns)
            self._hold(message.number, None, now_ns)
        else:
            self._hold(message.number, message, now_ns)

    def _too_low(self, message: Inbound) -> str:
        return f"MsgSeqNum too low, expecting {self.numbers.next_in} but received {message.number}"

    def _reset_in_session(self, logon: Inbound, now_ns: int) -> None:
        error = self.logon_error(logon, now_ns)
        if error:
            self.log_out("bad_logon", error, now_ns)
        elif self._has_unasked_gap:
            self.log_out("bad_logon", "Reports are waiting: reset on a new connection", now_ns)
        else:
            self._answer_logon(logon, now_ns)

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
            self._early[number] = message
            self._early_bytes += _held_bytes(message)
        due: int = self.numbers.next_in
        if due != self._asked_from:
            self._asked_from, self._asked_ns = due, now_ns
        if due >= self._asked_through or now_ns - self._asked_ns > _RESEND_TIMEOUT_NS:
            self._asked_through, self._asked_ns = number, now_ns
            self._send_admin("2", f"7={due}\x0116=0\x01", now_ns)

    def _take_early(self, now_ns: int) -> None:
        message = self._release(self.numbers.next_in)
        if message is None:
            self.numbers.next_in += 1
        else:
            self._act(message, now_ns)

    def _release(self, number: int) -> Inbound | None:
        if number not in self._early:
            return None
        message = self._early.pop(number)
        self._early_bytes -= _held_bytes(message)
        return message

    def _forget_gap(self) -> None:
        self._early = {}
        self._early_bytes = self._asked_through = 0

    def _resend(self, request: Inbound, now_ns: int) -> None:
        """Answers a ResendRequest, 8.

        An EndSeqNo of 0, 999999 or beyond the last means the last.
        """
        numbers = self.numbers
        first, last = int(request.get(7)), int(request.get(16))
        highest: int = numbers.last - numbers.base
        if not 0 < first <= highest:
            self._reject(request, SessionReject(inbound.BAD_VALUE, 7), now_ns)
        elif last and last < first:
            self._reject(request, SessionReject(inbound.BAD_VALUE, 16), now_ns)
        else:
            last = highest if last in (0, 999_999) else min(last, highest)
            base: int = numbers.base
            self.output.append(
                Retransmission(base + first, base + last, base, numbers.possibly_resent, True)
            )
            numbers.maybe_on_wire = max(numbers.maybe_on_wire, base + last)
            self._last_sent_ns = now_ns
            if base + last >= numbers.unsent:
                numbers.unsent, self._has_unasked_gap = 0, False

    def retransmit(
        self, retransmission: Retransmission, stored: list[SentMessage], through: int, now_ns: int
    ) -> bytes:
        """Returns the next part of a retransmission.

        `stored` holds the stored messages from its next serial up to `through`. Session messages
        were not stored, so each run of them becomes one gap fill.
        """
        messages = []
        for sent in stored:
            serial: int = sent.serial
            if (
                max(retransmission.next, retransmission.base + 2) <= serial <= retransmission.last
            ):  # MsgSeqNum 1 is always the Logon
                messages.append(self._fill_gap(retransmission, serial, now_ns))
                flags = "97=Y\x01" if serial <= retransmission.possibly_resent else ""
                if retransmission.is_resend:
                    first_ns = min(sent.time_ns, now_ns)
                    flags += f"43=Y\x01122={self._timestamps.format(first_ns)}\x01"
                number = serial - retransmission.base
                messages.append(self._frame(sent.msg_type, number, flags + sent.body, now_ns))
                retransmission.next = serial + 1
        if through >= retransmission.last:
            messages.append(self._fill_gap(retransmission, retransmission.last + 1, now_ns))
        return b"".join(messages)

    def _fill_gap(self, retransmission: Retransmission, up_to: int, now_ns: int) -> bytes:
        if retransmission.next == up_to:
            return b""
        number = retransmission.next - retransmission.base
        retransmission.next = up_to
        flags = f"43=Y\x01122={self._timestamps.format(now_ns)}\x01"
        return self._frame(
            "4", number, f"{flags}123=Y\x0136={up_to - retransmission.base}\x01", now_ns
        )

    def _reject_and_log_out(self, message: Inbound, reject: SessionReject, now_ns: int) -> None:
        if message.number == self.numbers.next_in:
            self.numbers.next_in += 1
        self._reject(message, reject, now_ns)
        self.log_out("bad_header", reject.text, now_ns)

    def _reject(self, message: Inbound, reject: SessionReject, now_ns: int) -> None:
        tag = "" if reject.tag is None else f"371={reject.tag}\x01"
        reason = f"373={reject.reason}\x01" if reject.reason <= inbound.BAD_MSG_TYPE else ""
        about = f"45={message.number}\x01{tag}{field(372, message.msg_type[:16])}"
        self._send_admin(
            "3", message.reverse_route() + about + reason + field(58, reject.text), now_ns
        )

    def send(self, msg_type: str, body: str, now_ns: int) -> None:
        """Sends an application message. `body` may begin with header fields that route it."""
        numbers = self.numbers
        last: int = numbers.last
        if numbers.delivered >= numbers.last_report:
            numbers.delivered = last = max(last, 1)
        numbers.last = numbers.last_report = last + 1
        self.sent.append(SentMessage(last + 1, msg_type, now_ns, body))
        if self.is_connected and not self._logout_deadline_ns:
            self._put(msg_type, body, now_ns)
        else:
            numbers.unsent, self._has_unasked_gap = last + 1, True

    def _send_admin(self, msg_type: str, body: str, now_ns: int) -> None:
        self.numbers.last += 1
        self._put(msg_type, body, now_ns)

    def _put(self, msg_type: str, body: str, now_ns: int) -> None:
        numbers = self.numbers
        numbers.maybe_on_wire = numbers.last
        self._last_sent_ns = now_ns
        self.output.append(self._frame(msg_type, numbers.last - numbers.base, body, now_ns))

    def _frame(self, msg_type: str, number: int, body: str, now_ns: int) -> bytes:
        timestamp = self._timestamps.format(now_ns)
        return frame(f"35={msg_type}\x0134={number}\x01{self._comp_ids}52={timestamp}\x01{body}")

    def complete_through(self) -> int:
        """Returns the serial up to which the member lacks nothing, given all output so far."""
        serial: int = (
            self.numbers.delivered if self._has_unasked_gap else self.numbers.maybe_on_wire
        )
        return serial

    def confirm(self, serial: int) -> None:
        """Records that the member's TCP has acknowledged the output up to a `complete_through`."""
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
                self.disconnect("shutdown", "")
        elif not self.is_connected or not interval_ns:
            return
        elif self._is_testing:
            if silent_ns >= interval_ns * 12 // 5:
                self.disconnect("silent", "a TestRequest was not answered")
        elif now_ns - self._last_sent_ns >= interval_ns:
            self._send_admin("0", "", now_ns)
        elif silent_ns >= interval_ns * 6 // 5:
            self._is_testing = True
            self._send_admin("1", "112=TEST\x01", now_ns)

    def begin_logout(self, text: str, now_ns: int) -> None:
        """Sends a Logout, and gives the member a short time to answer it, 12."""
        if self.is_connected and not self._logout_deadline_ns:
            self._send_admin("5", field(58, text), now_ns)
            self._logout_deadline_ns = now_ns + _LOGOUT_TIMEOUT_NS

    def _receive_during_logout(self, message: Inbound, now_ns: int) -> None:
        """Takes only a Heartbeat, ResendRequest or Logout.

        Other messages leave their numbers unused, so they are asked for at the next logon.
        """
        if message.reject is not None or message.msg_type not in ("0", "2", "5"):
            return
        if message.number == self.numbers.next_in:
            self.numbers.next_in += 1
        if message.msg_type == "2":
            self._resend(message, now_ns)
        elif message.msg_type == "5":
            self.disconnect("shutdown", "")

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


def _held_bytes(message: Inbound | None) -> int:
    return 64 if message is None else message.size


def logout_without_session(ours: str, theirs: str, text: str, now_ns: int) -> bytes:
    """Returns a Logout for a party that has no session, or has failed to authenticate."""
    timestamp = TimestampFormatter().format(now_ns)
    comp_ids = field(49, ours) + field(56, theirs or "UNKNOWN")
    return frame(f"35=5\x0134=1\x01{comp_ids}52={timestamp}\x01{field(58, text)}")
