"""A bare native connection, for saying what the real client never would; and other small tools."""

import json
import socket
from collections import defaultdict
from pathlib import Path

from slackwater.native import FrameBuffer, Logon, Logout, decode_gateway_frame, encode_frame
from slackwater.ops.monitoring.scrape import read_page


class Wire:
    def __init__(self, cluster, user=None, receive_bytes=None, **logon):
        host, port = cluster.info["native"].split(":")
        self.socket = socket.socket()
        if receive_bytes:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_bytes)
        self.socket.settimeout(30)
        self.socket.connect((host, int(port)))
        self.frames = FrameBuffer()
        if user:
            self.send(Logon(user, **logon))
            self.answer = self.read()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.socket.close()

    def send(self, frame):
        self.socket.sendall(frame if isinstance(frame, bytes) else encode_frame(frame))

    def read(self):
        """The next frame, or None once the gateway has closed."""
        while (body := self.frames.next_body()) is None:
            if not (data := self.socket.recv(1 << 16)):
                return None
            self.frames.feed(data)
        return decode_gateway_frame(body)

    def until_acked(self, number):
        frames = [self.read()]
        while getattr(frames[-1], "acked", 0) < number:
            assert frames[-1] and not isinstance(frames[-1], Logout), frames[-1]
            frames.append(self.read())
        return frames

    def read_logout(self):
        *_, logout = iter(self.read, None)
        return logout


def events_of(frames):
    return [event for frame in frames for event in getattr(frame, "events", ())]


def fetch(cluster, name, page="metrics"):
    info = cluster.info
    url = (info["supervisor"] if name == "supervisor" else info["processes"][name])["metrics"]
    return read_page(url.replace("metrics", page))


def health(cluster, name="gateway"):
    return json.loads(fetch(cluster, name, "health"))


def lines_by_symbol(text):
    grouped = defaultdict(list)
    for line in text.splitlines():
        grouped[json.loads(line)["symbol"]].append(line)
    return grouped


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False
