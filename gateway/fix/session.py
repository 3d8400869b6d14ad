"""The FIX 4.2 session layer of an acceptor. It has no socket, clock or disk.

Messages and the time go in. Its driver stores `numbers` and `sent`, and only then writes `output`,
in order. The application sees each message once and in sequence, and may send at any time: while
the member is away, a message takes its number and waits to be asked for.

Comments name the cases of the FIX specification's session-level tests.
"""
# Compiled with mypyc.

from typing import Final, Protocol

from slackwater.gateway.fix import inbound
from slackwater.gateway.fix.codec import BEGIN_STRING, Stamps, field, frame, parse_stamp
from slackwater.gateway.fix.inbound import Fault, Inbound
from slackwater.gateway.fix.state import Numbers, Sent
from slackwater.times import SECOND

MAX_HEARTBEAT_S: Final = 86_400
MAX_EARLY_BYTES: Final = 1 << 20  # when full, more are dropped: the resend will bring them again

_LOGOUT_PATIENCE_NS: Final = 2 * SECOND
_RESEND_PATIENCE_NS: Final = 5 * SECOND


class Application(Protocol):
    """What a session carries."""

    def receive(self, message: Inbound, now_ns: int) -> bool:
        """Takes a sound application message. False if its type is not supported."""


class Replay:
    """A place in the output for stored messages, which `replay` makes a few at a time."""

    def __init__(self, first: int, last: int, base: int, doubtful: int, is_resend: bool) -> None:
        self.next = first
        self.last = last
        self.base = base
        self.doubtful = doubtful
        self.is_resend = is_resend


class FixSession:
    """One member's session, across all its connections. `ended_for` says why the last one ended."""

    def __init__(
        self, ours: str, theirs: str, numbers: Numbers, application: Application, skew_ns: int
    ) -> None:
        self.numbers = numbers
        self.output: list[bytes | Replay] = []
        self.sent: list[Sent] = []
        self.is_connected = False
        self.ended_for = ""
        self.ended_text = ""
        self.to_lose = 0  # inbound messages that an operator wants dropped
        self._ours = ours
        self._theirs = theirs
        self._comp_ids = field(49, ours) + field(56, theirs)
        self._application = application
        self._skew_ns = skew_ns
        self._stamps = Stamps()
        self._heartbeat_ns = 0
        self._spoke_ns = 0
        self._heard_ns = 0
        self._is_testing = False
        self._leave_by_ns = 0
        self._early: dict[int, Inbound | None] = {}  # None has been acted on already
        self._early_bytes = 0
        self._asked_through = 0
        self._asked_from = 0
        self._asked_ns = 0
        self._has_unasked_gap = False
        self._delivered_when_heard = 0

    def logon_fault(self, logon: Inbound, now_ns: int) -> str:
        """Why a logon from the right party is refused, 1S(d); empty if it is not."""
        if logon.fault is not None:
            tag = "" if logon.fault.tag is None else f" ({logon.fault.tag})"
            return f"Invalid Logon: {logon.fault.text}{tag}"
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
        """Begins a connection, which may end at once."""
        numbers = self.numbers
        self.is_connected = True
        self.ended_for = self.ended_text = ""
        self._delivered_when_heard = numbers.delivered
        self._has_unasked_gap = numbers.delivered < numbers.last_report
        fault = self.logon_fault(logon, now_ns)
        if fault:
            self.log_out("bad_logon", fault, now_ns)
        elif logon.get(141) == "Y" and self._has_unasked_gap:
            self._reset_with_reports(logon, now_ns)
        else:
            self._answer_logon(logon, now_ns)

    def _answer_logon(self, logon: Inbound, now_ns: int) -> None:
        numbers = self.numbers
        if logon.get(141) == "Y":
            self._reset(numbers.last)
        self._say("A", self._welcome(logon, now_ns), now_ns)
        if logon.number > numbers.next_in:
            self._hold(logon.number, None, now_ns)
        else:
            numbers.next_in += 1

    def _reset_with_reports(self, logon: Inbound, now_ns: int) -> None:
        """Reports that the member may lack follow the Logon, which takes the serial before them."""
        numbers = self.numbers
        self._reset(numbers.delivered - 1)
        numbers.next_in = 2
        numbers.doubtful = min(numbers.exposed, numbers.last_report)
        numbers.last = numbers.exposed = numbers.last_report
        numbers.unsent, self._has_unasked_gap = 0, False
        self._spoke_ns = now_ns
        self.output.append(self._frame("A", 1, self._welcome(logon, now_ns), now_ns))
        self.output.append(
            Replay(numbers.base + 2, numbers.last, numbers.base, numbers.doubtful, False)
        )

    def _reset(self, base: int) -> None:
        numbers = self.numbers
        numbers.next_in = 1
        numbers.base = base
        numbers.floor = base
        if self._delivered_when_heard < numbers.last_report:
            numbers.floor = min(base, self._delivered_when_heard)
        self._forget_gap()

    def _welcome(self, logon: Inbound, now_ns: int) -> str:
        seconds = int(logon.get(108))
        self._heartbeat_ns = seconds * SECOND
        self._heard_ns = now_ns
        return f"98=0\x01108={seconds}\x01" + ("141=Y\x01" if logon.get(141) == "Y" else "")

    def receive(self, message: Inbound, now_ns: int) -> None:
        """Takes any message after the logon that is not garbled."""
        self.excuse_silence(now_ns)
        self._delivered_when_heard = self.numbers.delivered
        if self.to_lose:
            self.to_lose -= 1
        elif self._leave_by_ns:
            self._receive_while_leaving(message, now_ns)
        elif self._is_genuine(message, now_ns):
            self._sequence(message, now_ns)
            while self._early and self.is_connected and self.numbers.next_in in self._early:
                self._take_early(now_ns)

    def _is_genuine(self, message: Inbound, now_ns: int) -> bool:
        """The checks that end the connection, whatever the message's number."""
        sender, target = message.get(49), message.get(56)
        if message.get(8) != BEGIN_STRING:  # 2(i)
            self.log_out("bad_header", "Incorrect BeginString", now_ns)
        elif message.number < 0:
            self.log_out("bad_header", "MsgSeqNum is missing or is not a number", now_ns)
        elif sender and sender != self._theirs:  # 2(k)
            self._reject_and_log_out(message, Fault(inbound.BAD_COMP_ID, 49), now_ns)
        elif target and target != self._ours:
            self._reject_and_log_out(message, Fault(inbound.BAD_COMP_ID, 56), now_ns)
        elif self._is_untimely(message, now_ns):  # 2(o)
            self._reject_and_log_out(message, Fault(inbound.BAD_SENDING_TIME, 52), now_ns)
        elif message.get(43) == "Y":
            self._check_duplicate(message, now_ns)
        return self.is_connected

    def _is_untimely(self, message: Inbound, now_ns: int) -> bool:
        sent_ns = parse_stamp(message.get(52))
        return sent_ns is not None and self._skew_ns > 0 and abs(sent_ns - now_ns) > self._skew_ns

    def _check_duplicate(self, message: Inbound, now_ns: int) -> None:
        first_ns, sent_ns = parse_stamp(message.get(122)), parse_stamp(message.get(52))
        if message.msg_type == "4":
            return
        if first_ns is None:  # 2(g)
            message.note(inbound.MISSING_TAG, 122)
        elif sent_ns is not None and first_ns > sent_ns:  # 2(f)
            self._reject_and_log_out(message, Fault(inbound.BAD_SENDING_TIME, 122), now_ns)

    def _sequence(self, message: Inbound, now_ns: int) -> None:
        due: int = self.numbers.next_in
        msg_type = message.msg_type
        if msg_type == "4" and message.get(123) != "Y":  # 11: its own number does not count
            self._move_on(message, due, now_ns)
        elif msg_type == "A" and message.get(141) == "Y" and message.get(43) != "Y":
            self._reset_in_session(message, now_ns)
        elif message.number == due:
            self._act(message, now_ns)
        elif message.number < due:
            if message.get(43) != "Y":  # 2(c), 10(d)
                self.log_out("sequence_too_low", self._too_low(message), now_ns)
            elif message.fault is not None and message.fault.tag == 122:
                self._reject(message, message.fault, now_ns)
        elif msg_type == "5":
            self.log_out("logout", "", now_ns)
        elif msg_type == "2" and message.fault is None:  # 20: neither side waits for the other
            self._resend(message, now_ns)
            self._hold(message.number, None, now_ns)
        else:
            self._hold(message.number, message, now_ns)

    def _too_low(self, message: Inbound) -> str:
        return f"MsgSeqNum too low, expecting {self.numbers.next_in} but received {message.number}"

    def _reset_in_session(self, logon: Inbound, now_ns: int) -> None:
        fault = self.logon_fault(logon, now_ns)
        if fault:
            self.log_out("bad_logon", fault, now_ns)
        elif self._has_unasked_gap:
            self.log_out("bad_logon", "Reports are waiting: reset on a new connection", now_ns)
        else:
            self._answer_logon(logon, now_ns)

    def _act(self, message: Inbound, now_ns: int) -> None:
        """On the message whose turn it is."""
        msg_type = message.msg_type
        if msg_type == "4":
            self._move_on(message, message.number + 1, now_ns)
            return
        self.numbers.next_in = message.number + 1
        if message.fault is not None:  # 14
            self._reject(message, message.fault, now_ns)
        elif msg_type == "5":
            self.log_out("logout", "", now_ns)
        elif msg_type == "A":
            self.log_out("bad_logon", "This connection has already logged on", now_ns)
        else:
            if self._has_unasked_gap and not self.numbers.unsent:
                self._has_unasked_gap = False  # it carries on, so it had what we were unsure of
            if msg_type == "1":
                self._say("0", field(112, message.get(112)), now_ns)
            elif msg_type == "2":
                self._resend(message, now_ns)
            elif msg_type != "0" and msg_type != "3":
                self._pass_on(message, now_ns)

    def _pass_on(self, message: Inbound, now_ns: int) -> None:
        if not self._application.receive(message, now_ns) and message.msg_type != "j":  # 2(r)
            about = f"45={message.number}\x01{field(372, message.msg_type)}"
            text = "380=3\x0158=Unsupported Message Type\x01"
            self.send("j", message.reverse_route() + about + text, now_ns)

    def _move_on(self, reset: Inbound, least: int, now_ns: int) -> None:
        """A SequenceReset, 10 and 11. One that is rejected leaves the numbers as they were."""
        if reset.fault is not None:
            self._reject(reset, reset.fault, now_ns)
        elif int(reset.get(36)) < least:
            self._reject(reset, Fault(inbound.BAD_VALUE, 36), now_ns)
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
            self._early_bytes += _weight(message)
        due: int = self.numbers.next_in
        if due != self._asked_from:
            self._asked_from, self._asked_ns = due, now_ns
        if due >= self._asked_through or now_ns - self._asked_ns > _RESEND_PATIENCE_NS:
            self._asked_through, self._asked_ns = number, now_ns
            self._say("2", f"7={due}\x0116=0\x01", now_ns)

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
        self._early_bytes -= _weight(message)
        return message

    def _forget_gap(self) -> None:
        self._early = {}
        self._early_bytes = self._asked_through = 0

    def _resend(self, request: Inbound, now_ns: int) -> None:
        """8. An end beyond the last message, as 0 and 999999 are meant, stops at the last."""
        numbers = self.numbers
        first, last = int(request.get(7)), int(request.get(16))
        highest: int = numbers.last - numbers.base
        if not 0 < first <= highest:
            self._reject(request, Fault(inbound.BAD_VALUE, 7), now_ns)
        elif last and last < first:
            self._reject(request, Fault(inbound.BAD_VALUE, 16), now_ns)
        else:
            last = highest if last in (0, 999_999) else min(last, highest)
            base: int = numbers.base
            self.output.append(Replay(base + first, base + last, base, numbers.doubtful, True))
            numbers.exposed = max(numbers.exposed, base + last)
            self._spoke_ns = now_ns
            if base + last >= numbers.unsent:
                numbers.unsent, self._has_unasked_gap = 0, False

    def replay(self, replay: Replay, stored: list[Sent], through: int, now_ns: int) -> bytes:
        """More of a replay, given what is stored from its next serial to `through`.

        Session messages were not stored: each run of them becomes one gap fill.
        """
        messages = []
        for sent in stored:
            serial: int = sent.serial
            if max(replay.next, replay.base + 2) <= serial <= replay.last:  # 1 is ever the Logon
                messages.append(self._fill_gap(replay, serial, now_ns))
                marks = "97=Y\x01" if serial <= replay.doubtful else ""
                if replay.is_resend:
                    first_ns = min(sent.time_ns, now_ns)
                    marks += f"43=Y\x01122={self._stamps.format(first_ns)}\x01"
                number = serial - replay.base
                messages.append(self._frame(sent.msg_type, number, marks + sent.body, now_ns))
                replay.next = serial + 1
        if through >= replay.last:
            messages.append(self._fill_gap(replay, replay.last + 1, now_ns))
        return b"".join(messages)

    def _fill_gap(self, replay: Replay, up_to: int, now_ns: int) -> bytes:
        if replay.next == up_to:
            return b""
        number = replay.next - replay.base
        replay.next = up_to
        marks = f"43=Y\x01122={self._stamps.format(now_ns)}\x01"
        return self._frame("4", number, f"{marks}123=Y\x0136={up_to - replay.base}\x01", now_ns)

    def _reject_and_log_out(self, message: Inbound, fault: Fault, now_ns: int) -> None:
        if message.number == self.numbers.next_in:
            self.numbers.next_in += 1
        self._reject(message, fault, now_ns)
        self.log_out("bad_header", fault.text, now_ns)

    def _reject(self, message: Inbound, fault: Fault, now_ns: int) -> None:
        tag = "" if fault.tag is None else f"371={fault.tag}\x01"
        reason = f"373={fault.reason}\x01" if fault.reason <= inbound.BAD_MSG_TYPE else ""
        about = f"45={message.number}\x01{tag}{field(372, message.msg_type[:16])}"
        self._say("3", message.reverse_route() + about + reason + field(58, fault.text), now_ns)

    def send(self, msg_type: str, body: str, now_ns: int) -> None:
        """An application message. Header fields that route it may lead `body`."""
        numbers = self.numbers
        last: int = numbers.last
        if numbers.delivered >= numbers.last_report:
            numbers.delivered = last = max(last, 1)
        numbers.last = numbers.last_report = last + 1
        self.sent.append(Sent(last + 1, msg_type, now_ns, body))
        if self.is_connected and not self._leave_by_ns:
            self._put(msg_type, body, now_ns)
        else:
            numbers.unsent, self._has_unasked_gap = last + 1, True

    def _say(self, msg_type: str, body: str, now_ns: int) -> None:
        self.numbers.last += 1
        self._put(msg_type, body, now_ns)

    def _put(self, msg_type: str, body: str, now_ns: int) -> None:
        numbers = self.numbers
        numbers.exposed = numbers.last
        self._spoke_ns = now_ns
        self.output.append(self._frame(msg_type, numbers.last - numbers.base, body, now_ns))

    def _frame(self, msg_type: str, number: int, body: str, now_ns: int) -> bytes:
        stamp = self._stamps.format(now_ns)
        return frame(f"35={msg_type}\x0134={number}\x01{self._comp_ids}52={stamp}\x01{body}")

    def reach(self) -> int:
        """The serial up to which the member will lack nothing, once it has the output so far."""
        serial: int = self.numbers.delivered if self._has_unasked_gap else self.numbers.exposed
        return serial

    def confirm(self, serial: int) -> None:
        """The member's machine has taken the output up to a `reach`."""
        self.numbers.delivered = max(self.numbers.delivered, serial)

    def doubt(self) -> None:
        """The connection broke: what was taken since the member last spoke may lie unread."""
        self.numbers.delivered = self._delivered_when_heard

    def skip(self, count: int, now_ns: int) -> None:
        """Leaves a gap in our numbers, and shows it to a member that is logged on."""
        self.numbers.last += count
        if self.is_connected and not self._leave_by_ns:
            self._say("0", "", now_ns)

    def excuse_silence(self, now_ns: int) -> None:
        """The member has spoken, or cannot because its driver is not reading."""
        self._heard_ns = now_ns
        self._is_testing = False

    def tick(self, now_ns: int) -> None:
        """Heartbeats, test requests and patience, 4 to 6. Call it several times a second."""
        interval_ns, silent_ns = self._heartbeat_ns, now_ns - self._heard_ns
        if self._leave_by_ns:
            if now_ns >= self._leave_by_ns:
                self.disconnect("shutdown", "")
        elif not self.is_connected or not interval_ns:
            return
        elif self._is_testing:
            if silent_ns >= interval_ns * 12 // 5:
                self.disconnect("silent", "a TestRequest was not answered")
        elif now_ns - self._spoke_ns >= interval_ns:
            self._say("0", "", now_ns)
        elif silent_ns >= interval_ns * 6 // 5:
            self._is_testing = True
            self._say("1", "112=TEST\x01", now_ns)

    def begin_logout(self, text: str, now_ns: int) -> None:
        """12: says goodbye, and gives the member a moment to answer."""
        if self.is_connected and not self._leave_by_ns:
            self._say("5", field(58, text), now_ns)
            self._leave_by_ns = now_ns + _LOGOUT_PATIENCE_NS

    def _receive_while_leaving(self, message: Inbound, now_ns: int) -> None:
        """Other messages keep their numbers unused, and so are asked for at the next logon."""
        if message.fault is not None or message.msg_type not in ("0", "2", "5"):
            return
        if message.number == self.numbers.next_in:
            self.numbers.next_in += 1
        if message.msg_type == "2":
            self._resend(message, now_ns)
        elif message.msg_type == "5":
            self.disconnect("shutdown", "")

    def log_out(self, reason: str, text: str, now_ns: int) -> None:
        """Ends the connection with a Logout, which needs no answer."""
        if self.is_connected and not self._leave_by_ns:
            self._say("5", field(58, text), now_ns)
        self.disconnect(reason, text)

    def disconnect(self, reason: str, text: str) -> None:
        """Ends the connection. `reason` is one of a few codes, and `text` is for the log."""
        if self.is_connected:
            self.is_connected = self._is_testing = False
            self.ended_for, self.ended_text = reason, text
            self._leave_by_ns = 0
            self._forget_gap()


def _weight(message: Inbound | None) -> int:
    return 64 if message is None else message.size


def refusal(ours: str, theirs: str, text: str, now_ns: int) -> bytes:
    """A Logout outside any session, for a party that has none or has not proved its name."""
    stamp = Stamps().format(now_ns)
    comp_ids = field(49, ours) + field(56, theirs or "UNKNOWN")
    return frame(f"35=5\x0134=1\x01{comp_ids}52={stamp}\x01{field(58, text)}")
