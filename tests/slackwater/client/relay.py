"""A TCP relay on loopback whose connections can be broken, or silenced as by a cut cable."""

import socket
import threading
from contextlib import suppress

from slackwater.client.target import split_address


class Relay:
    def __init__(self, address):
        self._far = split_address(address)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self.connections = 0
        self._sockets = []
        self._silenced = 0
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.close()

    def close(self):
        self._sockets.append(self._listener)
        self.cut()

    def cut(self):
        while self._sockets:
            with suppress(OSError), self._sockets.pop() as end:
                end.shutdown(socket.SHUT_RDWR)

    def silence(self):
        self._silenced = self.connections

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                far = socket.create_connection(self._far)
                self._sockets += [near, far]
                self.connections += 1
                for ends in ((near, far), (far, near)):
                    arguments = (*ends, self.connections)
                    threading.Thread(target=self._copy, args=arguments, daemon=True).start()

    def _copy(self, source, sink, number):
        with suppress(OSError):
            while data := source.recv(4096):
                if number > self._silenced:
                    sink.sendall(data)
        with suppress(OSError):
            if number > self._silenced:
                sink.shutdown(socket.SHUT_WR)
