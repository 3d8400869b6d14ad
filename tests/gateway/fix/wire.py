"""A FIX peer for tests, which shares no code with the acceptor. In text, | is the separator."""

import re
import socket
import time
from datetime import UTC, datetime

_MESSAGE = re.compile(rb"8=FIX\.4\.2\x019=(\d+)\x01")


def timestamp(seconds=None):
    moment = datetime.fromtimestamp(time.time() if seconds is None else seconds, UTC)
    return moment.strftime("%Y%m%d-%H:%M:%S.%f")[:-3]


def wrap(body, begin="FIX.4.2", length=None, checksum=None):
    body = body.replace("|", "\x01").encode("latin-1")
    start = f"8={begin}\x019={len(body) if length is None else length}\x01".encode() + body
    return start + b"10=%03d\x01" % (sum(start) % 256 if checksum is None else checksum)


def without_trailer(message):
    """A message as the acceptor's parser takes it."""
    return message[:-7]


def fields_of(text):
    pairs = [part.split("=", 1) for part in text.strip("|").split("|") if part]
    fields = {int(tag): value for tag, value in pairs}
    assert len(fields) == len(pairs), f"a tag is repeated in {text}"
    return fields


def split(data):
    """The whole messages at the start of `data`, each checked, and the rest."""
    messages, at = [], 0
    while (match := _MESSAGE.match(data, at)) and len(data) >= match.end() + int(match[1]) + 7:
        end = match.end() + int(match[1])
        assert data[end : end + 7] == b"10=%03d\x01" % (sum(data[at:end]) % 256)
        messages.append(fields_of(data[match.end() : end].decode("latin-1").replace("\x01", "|")))
        at = end + 7
    return messages, data[at:]


def check(message, expected):
    """`expected` gives some fields. An empty value says that the tag is absent."""
    wanted = fields_of(expected)
    assert {tag: message.get(tag, "") for tag in wanted} == wanted, message
    return message


def order(id, side=1, qty=100, price="10.00", more="", symbol="ZIEXT"):
    fields = {11: id, 21: 1, 55: symbol, 54: side, 60: timestamp(), 38: qty, 40: 2, 44: price}
    fields.update(fields_of(more))
    return "".join(f"{tag}={value}|" for tag, value in fields.items() if value not in ("", None))


class Peer:
    """One member, across connections. It checks that what it hears is in sequence."""

    def __init__(self, cluster, name, tls=None):
        self.cluster = cluster
        self.name = name
        self.tls = tls
        self.next_out = self.next_in = 1
        self.socket = None

    def connect(self, receive_buffer=None):
        self.close()
        host, port = self.cluster.info["fix"].rsplit(":", 1)
        self.socket = socket.socket()
        if receive_buffer:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_buffer)
        self.socket.settimeout(30)
        self.socket.connect((host, int(port)))
        if self.tls:
            self.socket = self.tls.wrap_socket(self.socket)
        self._data, self._heard = b"", []
        return self

    def close(self):
        if self.socket:
            self.socket.close()
            self.socket = None

    def encode(self, msg_type, body="", number=None, target="IEXG"):
        if number is None:
            number, self.next_out = self.next_out, self.next_out + 1
        return wrap(f"35={msg_type}|34={number}|49={self.name}|52={timestamp()}|56={target}|{body}")

    def send(self, msg_type, body="", **options):
        self.socket.sendall(self.encode(msg_type, body, **options))

    def log_on(self, more="", reset=False, heartbeat=0, **options):
        """Returns the exchange's Logon, whose number may be ahead."""
        self.connect(**options)
        if reset:
            self.next_out = self.next_in = 1
        self.send("A", f"98=0|108={heartbeat}|{'141=Y|' * reset}{more}")
        logon = check(self.read(), "35=A")
        assert int(logon[34]) >= self.next_in
        self.next_in += int(logon[34]) == self.next_in
        return logon

    def log_out(self):
        self.send("5")
        self.expect("35=5")
        assert self.read() is None
        self.close()

    def read(self):
        """The next message, or None once the connection has ended."""
        while not self._heard:
            try:
                data = self.socket.recv(1 << 16)
            except ConnectionResetError:
                return None
            if not data:
                return None
            self._heard, self._data = split(self._data + data)
            self._heard.reverse()
        return self._heard.pop()

    def expect(self, expected):
        message = self.read()
        assert message, f"disconnected while waiting for {expected}"
        assert int(message[34]) == self.next_in, message
        self.next_in = int(message[36]) if message[35] == "4" else self.next_in + 1
        return check(message, expected)

    def ask(self, msg_type, body, expected):
        self.send(msg_type, body)
        return self.expect(expected)

    def enter(self, *arguments, **more):
        return self.ask("D", order(*arguments, **more), f"35=8|150=0|11={arguments[0]}")

    def recover(self, logon):
        """Asks for what came before a Logon, and returns the application messages."""
        missed = []
        if self.next_in <= int(logon[34]):
            self.send("2", f"7={self.next_in}|16={logon[34]}|")
        while self.next_in <= int(logon[34]):
            missed.append(self.expect("43=Y"))
        return [message for message in missed if message[35] != "4"]

    def expect_silence(self):
        self.ask("1", "112=quiet|", "35=0|112=quiet")
