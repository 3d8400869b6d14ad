"""A blocking client that sends and receives records, and makes no object for a message."""

import asyncio

from slackwater.client.asynchronous import AsyncClient
from slackwater.client.blocking import Client


class _AsyncRecordClient(AsyncClient):
    _decodes = False

    async def send_records(self, records: bytes) -> None:
        await self._await_room()
        self._session.submit_records(records)
        self._connector.flush()

    async def receive_records(self, timeout_s: float) -> bytes:
        await asyncio.sleep(0)  # a loop that polls must not starve the connection
        await self._wait(self._has_unread, timeout_s)
        self._raise_message_reject()
        records = self._session.take_records()
        self._connector.flush()
        return records


class RecordClient(Client):
    """A `Client` whose events come only from `receive_records`."""

    _asynchronous = _AsyncRecordClient
    _client: _AsyncRecordClient

    def send_records(self, records: bytes) -> None:
        """Does as `send`."""
        self._call(self._client.send_records(records))

    def receive_records(self, timeout_s: float) -> bytes:
        """Does as `receive_all`."""
        return self._call(self._client.receive_records(timeout_s))
