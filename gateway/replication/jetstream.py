"""The replicated log on NATS JetStream: one stream of pieces, and one of chunks.

Calls block, and run a private event loop meanwhile. Nothing is sent again behind the caller's back:
after a failure the connection is dropped, and the next call tries the next server. No message has a
`Nats-Msg-Id`, so nothing depends on a stream's duplicate window.
"""

import asyncio
import json
import os
import ssl
import threading
import time
from base64 import b64decode
from collections.abc import Callable, Coroutine
from contextlib import suppress
from http.client import HTTPException
from itertools import takewhile
from typing import Any, Final, TypeVar
from urllib.request import ProxyHandler, build_opener

import uvloop
from nats import errors
from nats.aio.client import Client
from nats.aio.msg import Msg

from slackwater.errors import InputError
from slackwater.gateway.replication.log import Unavailable
from slackwater.runtime.config import Replication

_REPLICAS: Final = 3
_MAX_PIECE_BYTES: Final = 512 << 10
_OVERHEAD_BYTES: Final = 1 << 10  # a piece's own fields, and the message's headers
_MIN_MESSAGE_BYTES: Final = 64 << 10
_PATIENT_S: Final = 10  # for what trading does not wait for
_WRONG_LAST_SEQUENCE: Final = (10071, 10164)
_NO_SUCH_STREAM: Final = 10059
_NO_SUCH_MESSAGE: Final = 10037
_DEAD_ROUTE_S: Final = 180  # longer than a server goes on sending reads to one that is silent
_REQUIRED: Final[dict[str, object]] = {
    "storage": "file",
    "retention": "limits",
    "max_age": 0,
    "max_msgs": -1,
    "max_msgs_per_subject": -1,
    "discard": "new",  # so that at `max_bytes` trading stops, and no history is dropped
    "allow_direct": True,
}
_FORBIDDEN: Final = ("no_ack", "sealed", "deny_purge", "mirror", "sources", "subject_transform")

T = TypeVar("T")


class _Refused(Unavailable):
    """JetStream answered with an error."""

    def __init__(self, error: dict[str, Any]) -> None:
        super().__init__(f"JetStream says: {error.get('description')}")
        self.code = error.get("err_code")


class JetStreamLog:
    """A `Log` on one connection, which threads take turns to use. Call `open` first."""

    def __init__(self, options: Replication) -> None:
        self.piece_bytes = _MAX_PIECE_BYTES
        self._servers = options.servers
        self._credentials = _credentials(options)
        self._timeout_s = max(1, options.lease_seconds / 2)
        self._pieces = f"slackwater-{options.name}"
        self._chunks = f"slackwater_images-{options.name}"
        self._client: Client | None = None
        self._attempts = 0
        self._refusing: set[str] = set()  # of the servers, since the last connection
        self._reads_from_leader_until_s = 0.0
        self._loop = uvloop.new_event_loop()
        self._loop.set_exception_handler(lambda loop, context: None)  # a dropped client's tasks
        self._lock = threading.Lock()

    def open(self) -> None:
        """Makes the streams if they are missing. Raises InputError if one promises too little."""
        for stream in (self._pieces, self._chunks):
            try:
                config = self._api(f"INFO.{stream}", {}, self._timeout_s)["config"]
            except _Refused as refusal:
                if refusal.code != _NO_SUCH_STREAM:
                    raise
                wanted = {"name": stream, "subjects": [f"{stream}.*"], "num_replicas": _REPLICAS}
                config = self._api(f"CREATE.{stream}", wanted | _REQUIRED, _PATIENT_S)["config"]
            assert self._client
            most = min(n for n in (self._client.max_payload, config["max_msg_size"]) if n > 0)
            if faults := shortcomings(config, most):
                raise InputError(f"the JetStream stream {stream} is not safe: {'; '.join(faults)}")
            self.piece_bytes = min(self.piece_bytes, most - _OVERHEAD_BYTES)

    def append(self, sequence: int, piece: bytes, is_image: bool) -> bool:
        subject = f"{self._pieces}.{'image' if is_image else 'piece'}"
        headers = {"Nats-Expected-Last-Sequence": str(sequence - 1)}
        try:
            return bool(self._ask(subject, piece, self._timeout_s, headers)["seq"] == sequence)
        except _Refused as refusal:
            if refusal.code in _WRONG_LAST_SEQUENCE:
                return False
            raise

    def read(self, first: int, count: int) -> list[bytes]:
        wanted = [{"seq": sequence} for sequence in range(first, first + count)]
        return self._get(self._pieces, wanted, self._timeout_s)

    def bounds(self) -> tuple[int, int]:
        info = self._api(f"INFO.{self._pieces}", {}, self._timeout_s)
        if not info.get("cluster", {}).get("leader"):
            self.close()  # this server may be cut off from the others
            raise Unavailable("the replicated log has no leader")
        return info["state"]["first_seq"], info["state"]["last_seq"]

    def last_image(self) -> bytes | None:
        found = self._get(self._pieces, [{"last_by_subj": f"{self._pieces}.image"}], _PATIENT_S)
        return found[0] if found else None

    def put_chunk(self, chunk: bytes) -> int:
        return int(self._ask(f"{self._chunks}.chunk", chunk, _PATIENT_S)["seq"])

    def get_chunk(self, number: int) -> bytes:
        for chunk in self._get(self._chunks, [{"seq": number}], _PATIENT_S):
            return chunk
        raise Unavailable(f"chunk {number} of the replicated log's image is not there")

    def purge(self, first_piece: int, first_chunk: int) -> None:
        for stream, first in ((self._pieces, first_piece), (self._chunks, first_chunk)):
            if first > 1:
                self._api(f"PURGE.{stream}", {"seq": first}, _PATIENT_S)

    def close(self) -> None:
        """Drops the connection. A later call would make another."""
        with self._lock:
            self._loop.run_until_complete(self._disconnect())

    def _api(self, call: str, body: dict[str, Any], timeout_s: float) -> dict[str, Any]:
        return self._ask(f"$JS.API.STREAM.{call}", json.dumps(body).encode(), timeout_s)

    def _ask(
        self, subject: str, body: bytes, timeout_s: float, headers: dict[str, str] | None = None
    ) -> dict[str, Any]:
        reply = self._run(lambda client: client.request(subject, body, timeout_s, headers=headers))
        answer: dict[str, Any] = json.loads(reply.data)
        if "error" in answer:
            if answer["error"].get("err_code") not in (*_WRONG_LAST_SEQUENCE, _NO_SUCH_STREAM):
                self.close()
            raise _Refused(answer["error"])
        return answer

    def _get(self, stream: str, wanted: list[Any], timeout_s: float) -> list[bytes]:
        """Returns the messages up to the first that is missing.

        A direct read goes to any replica, even one whose host has died. So after one fails, reads
        go to the leader for a time, which costs it more.
        """
        is_direct = time.monotonic() >= self._reads_from_leader_until_s
        subject = f"$JS.API.{'DIRECT' if is_direct else 'STREAM.MSG'}.GET.{stream}"

        async def get_all(client: Client) -> list[Msg]:
            bodies = [json.dumps(each).encode() for each in wanted]
            return await asyncio.gather(*(client.request(subject, b, timeout_s) for b in bodies))

        try:
            messages = map(_read_directly if is_direct else _read_from_leader, self._run(get_all))
            return list(takewhile(bool, messages))
        except Unavailable:
            self._reads_from_leader_until_s = time.monotonic() + _DEAD_ROUTE_S
            self.close()
            raise

    def _run(self, call: Callable[[Client], Coroutine[Any, Any, T]]) -> T:
        async def connected() -> T:
            try:
                return await call(self._client or await self._connect())
            except errors.NoRespondersError:
                why = "JetStream does not answer: it may have no quorum"
            except TimeoutError:
                why = "NATS does not answer in time: it may have no quorum"
            except InputError:
                await self._disconnect()
                raise
            except Unavailable as error:
                why = str(error.strerror)
            except (OSError, errors.Error) as error:
                why = f"no connection to NATS ({type(error).__name__})"
            await self._disconnect()
            raise Unavailable(why)

        with self._lock:
            return self._loop.run_until_complete(connected())

    async def _connect(self) -> Client:
        server = self._servers[self._attempts % len(self._servers)]
        self._attempts += 1
        failures: list[Exception] = []

        async def note(error: Exception) -> None:
            failures.append(error)

        client = self._client = Client()
        try:
            async with asyncio.timeout(self._timeout_s):
                await client.connect(
                    server,
                    error_cb=note,
                    allow_reconnect=False,
                    max_reconnect_attempts=1,
                    reconnect_time_wait=0,
                    **self._credentials,
                )
        except (OSError, errors.Error) as error:
            for cause in (error, *failures):
                if isinstance(cause, ssl.SSLCertVerificationError):
                    why = f"is not trusted: {cause.verify_message}"
                elif isinstance(cause, errors.SecureConnWantedError):
                    why = "does not offer TLS"
                elif "authorization violation" in str(cause).lower():
                    why = "refuses the credentials of [replication]"
                else:
                    continue
                self._refusing.add(server)
                if self._refusing == set(self._servers):
                    raise InputError(f"{server} {why}") from None
                raise Unavailable(f"{server} {why}") from None
            raise
        self._refusing.clear()
        return client

    async def _disconnect(self) -> None:
        client, self._client = self._client, None
        if client:
            with suppress(Exception):  # it may be in any state, and nothing more is wanted of it
                await asyncio.wait_for(client.close(), 0.1)
        for task in asyncio.all_tasks() - {asyncio.current_task()}:
            task.cancel()


def _read_directly(reply: Msg) -> bytes:
    """Returns the message that a direct read found, or nothing."""
    return reply.data if "Nats-Sequence" in (reply.headers or {}) else b""


def _read_from_leader(reply: Msg) -> bytes:
    """Returns the message that the leader found, or nothing."""
    answer = json.loads(reply.data)
    if "error" not in answer:
        return b64decode(answer["message"]["data"])
    if answer["error"].get("err_code") != _NO_SUCH_MESSAGE:
        raise _Refused(answer["error"])
    return b""


def shortcomings(config: dict[str, Any], message_bytes: int) -> list[str]:
    """Returns each way in which a stream's configuration gives less than is needed."""
    found = [
        f"`{key}` is {json.dumps(config.get(key))}, and must be {json.dumps(value)}"
        for key, value in _REQUIRED.items()
        if config.get(key) != value
    ]
    found += [f"`{key}` must not be set" for key in _FORBIDDEN if config.get(key)]
    if config["num_replicas"] < _REPLICAS:
        found.append(f"`num_replicas` is {config['num_replicas']}, and must be {_REPLICAS} or more")
    if config.get("persist_mode") == "async":
        found.append("`persist_mode` must not be async")
    if message_bytes < _MIN_MESSAGE_BYTES:
        found.append(f"`max_msg_size` and `max_payload` must be {_MIN_MESSAGE_BYTES} or more")
    return found


def sync_warnings(options: Replication) -> list[str]:
    """Returns a warning for each server that is not known to sync before it acknowledges.

    A client cannot ask that over NATS, so this reads the servers' monitoring pages.
    """
    risk = "a power cut can lose what was acknowledged"
    if not options.monitors:
        return [
            f"unless every NATS server has `sync_interval: always`, {risk}: "
            "set `monitors` under [replication] to have that checked"
        ]
    found = []
    for url in options.monitors:
        try:
            with build_opener(ProxyHandler({})).open(f"{url}/varz", timeout=3) as page:
                if not json.load(page)["jetstream"]["config"].get("sync_always"):
                    found.append(f"the NATS server at {url} lacks `sync_interval: always`: {risk}")
        except (OSError, HTTPException, ValueError, LookupError, TypeError):
            found.append(f"the NATS server at {url} does not answer, or has no JetStream")
    return found


def _credentials(options: Replication) -> dict[str, Any]:
    found: dict[str, Any] = {"user": options.user} if options.user else {}
    for key, variable in (("password", options.password_env), ("token", options.token_env)):
        if variable:
            if not os.environ.get(variable):
                raise InputError(f"[replication]: the variable that `{key}_env` names is not set")
            found[key] = os.environ[variable]
    if options.ca or options.certificate or any(s.startswith("tls:") for s in options.servers):
        try:
            found["tls"] = ssl.create_default_context(cafile=options.ca or None)
            if options.certificate:
                found["tls"].load_cert_chain(options.certificate, options.key or None, password="")
        except OSError as error:
            raise InputError(f"[replication]: cannot load the TLS files: {error}") from None
    return found
