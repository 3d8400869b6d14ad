"""The blocking client: the asyncio one on a thread of its own, so that it beats and reconnects
whatever its caller is doing. Any thread may call it."""

import asyncio
import math
import threading
from collections.abc import Coroutine, Iterator
from typing import Any, Literal, Self, TypeVar, Unpack

from slackwater.client.asynchronous import AsyncClient, E, Options
from slackwater.client.errors import Disconnected
from slackwater.client.requests import Dollars, OrderFields, ReplaceFields
from slackwater.client.target import Where
from slackwater.events import Event
from slackwater.messages import Message, Side
from slackwater.native import Role

_T = TypeVar("_T")


class Client:
    """A session with the gateway at HOST:PORT, or with the one that runs on a data folder.

    It logs on when it is made, and reconnects and resumes by itself. Close it, or use `with`.
    """

    _asynchronous = AsyncClient

    def __init__(self, where: Where, user: str, **options: Unpack[Options]) -> None:
        self.user = user
        self._client = self._asynchronous(where, user, **options)
        self._loop = asyncio.new_event_loop()
        self._lock = threading.Lock()
        self._is_closed = False
        self._thread = threading.Thread(target=self._serve, name="slackwater-client", daemon=True)
        self._thread.start()
        try:
            self._call(self._client.connect())
        except BaseException:
            self.close(wait=False)
            raise

    def _serve(self) -> None:
        self._loop.run_forever()
        if calls := asyncio.all_tasks(self._loop):
            self._loop.run_until_complete(asyncio.wait(calls))
        self._loop.close()

    def _call(self, call: Coroutine[Any, Any, _T]) -> _T:
        with self._lock:
            if self._is_closed:
                call.close()
                raise Disconnected("closed", "this client is closed")
            future = asyncio.run_coroutine_threadsafe(call, self._loop)
        try:
            return future.result()
        finally:
            future.cancel()

    def close(self, wait: bool = True) -> None:
        """Logs out. With `wait`, first waits until all that was sent is acknowledged."""
        with self._lock:
            if self._is_closed:
                return
            self._is_closed = True
            future = asyncio.run_coroutine_threadsafe(self._client.close(wait), self._loop)
        try:
            future.result()
        finally:
            future.cancel()
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        self.close(wait=error is None)

    @property
    def role(self) -> Role:
        """What the gateway lets this logon do."""
        return self._client.role

    @property
    def clock(self) -> Literal["wall", "tape"]:
        """Where the exchange takes its time from."""
        return self._client.clock

    @property
    def logon_time(self) -> int:
        """Exchange time at the latest logon. It is 0 on a tape clock that has not started."""
        return self._client.logon_time

    @property
    def next_report(self) -> int:
        """The number of the next unread event: a later client can start from it."""

        async def read() -> int:
            return self._client.next_report

        return self._client.next_report if self._is_closed else self._call(read())

    @property
    def unacked(self) -> int:
        """How many of the messages sent are not yet known to be in the journal."""
        return self._client.unacked

    def send(self, *messages: Message) -> int:
        """Sends messages together, and returns the number of the last. Waits only for room."""
        return self._call(self._client.send(*messages))

    def order(
        self,
        symbol: str,
        side: Side,
        qty: int,
        price: Dollars | None = None,
        **fields: Unpack[OrderFields],
    ) -> str:
        """Sends an order, and returns its id: a new one, unless `id` is given."""
        return self._call(self._client.order(symbol, side, qty, price, **fields))

    def buy(
        self, symbol: str, qty: int, price: Dollars | None = None, **fields: Unpack[OrderFields]
    ) -> str:
        """As `order`."""
        return self.order(symbol, "buy", qty, price, **fields)

    def sell(
        self, symbol: str, qty: int, price: Dollars | None = None, **fields: Unpack[OrderFields]
    ) -> str:
        """As `order`."""
        return self.order(symbol, "sell", qty, price, **fields)

    def cancel(self, symbol: str, id: str) -> None:
        """Asks to take an order off the book."""
        self._call(self._client.cancel(symbol, id))

    def replace(self, symbol: str, id: str, **fields: Unpack[ReplaceFields]) -> None:
        """Asks to change an order. `qty` is the new total, fills included."""
        self._call(self._client.replace(symbol, id, **fields))

    def cancel_all(self) -> None:
        """Asks to cancel all of this user's open orders."""
        self._call(self._client.cancel_all())

    def receive(self, timeout_s: float | None = None) -> Event:
        """The next event. Raises TimeoutError if none comes in time."""
        return self._call(self._client.receive(timeout_s))

    def receive_all(self, timeout_s: float = 0) -> list[Event]:
        """Every unread event. If there is none, waits this long for some."""
        return self._call(self._client.receive_all(timeout_s))

    def wait_for(self, kind: type[E], id: str | None = None, timeout_s: float | None = None) -> E:
        """Reads on to the next event of this kind, for this order if an id is given.

        The events before it are passed over, but a rejection of that order is RequestRejected.
        """
        return self._call(self._client.wait_for(kind, id, timeout_s))

    def __iter__(self) -> Iterator[Event]:
        """Every event, with no timeout, until the client is closed."""
        try:
            while True:
                yield self.receive(math.inf)
        except Disconnected as error:
            if error.reason != "closed":
                raise

    def sync(self) -> None:
        """Waits until all that was sent is in the journal. Its answers have then come too."""
        self._call(self._client.sync())

    def drain(self) -> list[Event]:
        """Every unread event of all that the exchange has taken so far, from anyone."""
        return self._call(self._client.drain())

    def command(self, name: str, *arguments: str) -> str:
        """An operator's instruction to the gateway. Raises InputError if it is refused."""
        return self._call(self._client.command(name, *arguments))
