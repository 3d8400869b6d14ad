"""The blocking client, which runs the asyncio client on a thread of its own.

The thread sends heartbeats and reconnects whatever the caller is doing.
"""

import asyncio
import math
import threading
from collections.abc import Coroutine, Iterator
from typing import Any, Literal, Self, TypeVar, Unpack

from slackwater.client.asynchronous import AsyncClient, E, Options
from slackwater.client.errors import Disconnected
from slackwater.client.requests import Dollars, LimitFields, OrderFields, ReplaceFields
from slackwater.client.target import Where
from slackwater.events import Event
from slackwater.messages import Message, Side
from slackwater.native import Role

_T = TypeVar("_T")


class Client:
    """A blocking order entry session with a cluster. Any thread may call it.

    The client logs on when it is made. After a break it reconnects and resumes by itself, so no
    order is entered twice and each event is read once. Iterate over it for its events. Close it,
    or use `with`.

    Args:
        where: The gateway's "HOST:PORT"; several of those, to be tried in turn; or the data folder
            of a cluster on this machine.
        user: The name to log on with, which is also the attribute `user`.
        options: Any of `token`, `role`, `tls`, `session`, `next_report`, `cancel_on_disconnect`,
            `heartbeat_s`, `reconnect_s`, `timeout_s`, `max_unacked`, `max_unread` and `stream`. The
            manual's page on the Python client gives their meanings and defaults.

    Raises:
        InputError: An argument is not valid, or the certificate cannot be loaded.
        Disconnected: Nothing listens there, or the logon was refused.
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
        """Logs out and ends the client. Closing it again does nothing.

        Args:
            wait: Whether to wait first, as `sync` does, until every message is acknowledged.

        Raises:
            TimeoutError: The wait ran out. The client is closed all the same.
            MessageRefused: The gateway rejected an earlier message that is not a request.
            Disconnected: The client ended during the wait.
        """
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
        """The role that the gateway gave this logon: "member", "feed" or "operator"."""
        return self._client.role

    @property
    def clock(self) -> Literal["wall", "tape"]:
        """The source of exchange time: "wall", or "tape" if messages move the clock."""
        return self._client.clock

    @property
    def logon_time(self) -> int:
        """Exchange time at the latest logon, in nanoseconds; 0 if a tape clock has not started."""
        return self._client.logon_time

    @property
    def stream(self) -> str:
        """The name of the exchange's history. Report numbers mean nothing under another name."""
        return self._client.stream

    @property
    def next_report(self) -> int:
        """The number of the next unread event. A later client can take it as an option."""

        async def read() -> int:
            return self._client.next_report

        return self._client.next_report if self._is_closed else self._call(read())

    @property
    def unacked(self) -> int:
        """How many of the messages sent are not yet known to be in the journal."""
        return self._client.unacked

    def send(self, *messages: Message) -> int:
        """Sends messages together, without waiting for their answers.

        The call waits only for back-pressure. If it times out or is canceled, nothing was sent.

        Args:
            messages: Messages, such as `Order` or `Quote`, one an argument. Their prices are
                millionths of a dollar.

        Returns:
            The sequence number of the last message, as `MessageRefused.number` counts them.

        Raises:
            InputError: An argument is not a message, or cannot be encoded. Nothing was sent.
            TimeoutError: `max_unacked` messages stayed unacknowledged for `timeout_s`.
            Disconnected: The client has ended.
        """
        return self._call(self._client.send(*messages))

    def order(
        self,
        symbol: str,
        side: Side,
        qty: int,
        price: Dollars | None = None,
        **fields: Unpack[OrderFields],
    ) -> str:
        """Sends an order and returns its id, without waiting for the answer.

        A rejection arrives later, as a `Rejected` event.

        Args:
            symbol: The symbol.
            side: "buy", "sell", "short" or "short_exempt".
            qty: Shares.
            price: The limit in dollars, as text or Decimal. Omit it for a market order, or for a
                peg with no limit.
            fields: Other fields of `Order`, such as `kind="midpoint_peg"` or `tif="ioc"`.
                `offset` is in dollars.

        Returns:
            The order's id: a new one, unless `id` is among the fields.

        Raises:
            InputError: The price is an int, or is not a price.
            TimeoutError: `max_unacked` messages stayed unacknowledged for `timeout_s`.
            Disconnected: The client has ended.
        """
        return self._call(self._client.order(symbol, side, qty, price, **fields))

    def buy(
        self, symbol: str, qty: int, price: Dollars | None = None, **fields: Unpack[OrderFields]
    ) -> str:
        """Sends a buy order and returns its id, without waiting for the answer.

        A rejection arrives later, as a `Rejected` event.

        Args:
            symbol: The symbol.
            qty: Shares.
            price: The limit in dollars, as text or Decimal. Omit it for a market order, or for a
                peg with no limit.
            fields: Other fields of `Order`, such as `kind="midpoint_peg"` or `tif="ioc"`.
                `offset` is in dollars.

        Returns:
            The order's id: a new one, unless `id` is among the fields.

        Raises:
            InputError: The price is an int, or is not a price.
            TimeoutError: `max_unacked` messages stayed unacknowledged for `timeout_s`.
            Disconnected: The client has ended.
        """
        return self.order(symbol, "buy", qty, price, **fields)

    def sell(
        self, symbol: str, qty: int, price: Dollars | None = None, **fields: Unpack[OrderFields]
    ) -> str:
        """Sends a sell order and returns its id, without waiting for the answer.

        A rejection arrives later, as a `Rejected` event.

        Args:
            symbol: The symbol.
            qty: Shares.
            price: The limit in dollars, as text or Decimal. Omit it for a market order, or for a
                peg with no limit.
            fields: Other fields of `Order`, such as `kind="midpoint_peg"` or `tif="ioc"`.
                `offset` is in dollars.

        Returns:
            The order's id: a new one, unless `id` is among the fields.

        Raises:
            InputError: The price is an int, or is not a price.
            TimeoutError: `max_unacked` messages stayed unacknowledged for `timeout_s`.
            Disconnected: The client has ended.
        """
        return self.order(symbol, "sell", qty, price, **fields)

    def cancel(self, symbol: str, id: str) -> None:
        """Asks to take an order off the book. `Canceled` or `CancelRejected` answers later.

        Args:
            symbol: The order's symbol.
            id: The order's id.

        Raises:
            TimeoutError: `max_unacked` messages stayed unacknowledged for `timeout_s`.
            Disconnected: The client has ended.
        """
        self._call(self._client.cancel(symbol, id))

    def replace(self, symbol: str, id: str, **fields: Unpack[ReplaceFields]) -> None:
        """Asks to change an order. `Replaced` or `CancelRejected` answers later.

        Args:
            symbol: The order's symbol.
            id: The order's id, which stays the same.
            fields: The fields of `Replace` to change. `qty` is the new total, fills included.
                `price` and `offset` are in dollars.

        Raises:
            InputError: A price is an int, or is not a price.
            TimeoutError: `max_unacked` messages stayed unacknowledged for `timeout_s`.
            Disconnected: The client has ended.
        """
        self._call(self._client.replace(symbol, id, **fields))

    def cancel_all(self) -> None:
        """Asks to cancel all of this user's open orders (mass cancel). Each gets a `Canceled`.

        Raises:
            TimeoutError: `max_unacked` messages stayed unacknowledged for `timeout_s`.
            Disconnected: The client has ended.
        """
        self._call(self._client.cancel_all())

    def receive(self, timeout_s: float | None = None) -> Event:
        """Waits for the next event.

        Args:
            timeout_s: The most seconds to wait. None means the client's `timeout_s`.

        Returns:
            The oldest unread event.

        Raises:
            TimeoutError: No event came in time.
            MessageRefused: The gateway rejected an earlier message that is not a request.
            Disconnected: The client has ended, and every event has been read.
        """
        return self._call(self._client.receive(timeout_s))

    def receive_all(self, timeout_s: float = 0) -> list[Event]:
        """Takes every unread event.

        Args:
            timeout_s: The most seconds to wait if there is no unread event.

        Returns:
            The events in order, or an empty list if none came in time.

        Raises:
            MessageRefused: The gateway rejected an earlier message that is not a request.
            Disconnected: The client has ended, and every event has been read.
        """
        return self._call(self._client.receive_all(timeout_s))

    def wait_for(self, kind: type[E], id: str | None = None, timeout_s: float | None = None) -> E:
        """Reads up to the next event of a class, and discards the events before it.

        Args:
            kind: The event class, such as `Trade`.
            id: If given, only an event of this order counts.
            timeout_s: The most seconds to wait. None means the client's `timeout_s`.

        Returns:
            The event.

        Raises:
            RequestRejected: The order with this id, or a cancel or replace of it, was rejected.
            TimeoutError: No such event came in time.
            MessageRefused: The gateway rejected an earlier message that is not a request.
            Disconnected: The client has ended.
        """
        return self._call(self._client.wait_for(kind, id, timeout_s))

    def __iter__(self) -> Iterator[Event]:
        """Yields every event, with no timeout, until the client is closed."""
        try:
            while True:
                yield self.receive(math.inf)
        except Disconnected as error:
            if error.reason != "closed":
                raise

    def sync(self) -> None:
        """Waits until every message sent is in the journal, and its answer has arrived.

        On the tape clock, a request with a `time` of its own may still be in the speed bump.

        Raises:
            TimeoutError: The acknowledgements did not come within `timeout_s`.
            MessageRefused: The gateway rejected an earlier message that is not a request.
            Disconnected: The client has ended.
        """
        self._call(self._client.sync())

    def drain(self) -> list[Event]:
        """Waits until the exchange has acted on all that anyone has sent so far.

        On the tape clock this releases the requests that wait in the speed bump.

        Returns:
            Every unread event, in order.

        Raises:
            TimeoutError: The exchange did not answer within `timeout_s`.
            MessageRefused: The gateway rejected an earlier message that is not a request.
            Disconnected: The client has ended.
        """
        return self._call(self._client.drain())

    def set_limits(self, user: str, **limits: Unpack[LimitFields]) -> None:
        """Sets a user's risk controls or fee tier, and waits until they are in force.

        Args:
            user: The user to control. This client must be an operator.
            limits: The fields of `SetUser` to change, such as `max_gross="1000000"` or
                `blocked=True`. Amounts are in dollars.

        Raises:
            InputError: No limit is given, a key is unknown, or an amount is an int or no number.
            MessageRefused: This client is not an operator, or a value is not allowed.
            TimeoutError: The exchange did not answer within `timeout_s`.
            Disconnected: The client has ended.
        """
        self._call(self._client.set_limits(user, **limits))

    def break_trade(self, symbol: str, trade_id: int) -> None:
        """Breaks a trade of today, or its whole auction, and waits until the answer has arrived.

        The answer is a `Broken` for each trade, or `Rejected` with the reason `unknown_trade`.

        Args:
            symbol: The trade's symbol.
            trade_id: The trade's number in that symbol.

        Raises:
            MessageRefused: This client is not an operator, or a value is not allowed.
            TimeoutError: The exchange did not answer within `timeout_s`.
            Disconnected: The client has ended.
        """
        self._call(self._client.break_trade(symbol, trade_id))

    def command(self, name: str, *arguments: str) -> str:
        """Gives the gateway an operator's command, and waits for the reply.

        Args:
            name: "fix.disconnect", "fix.reset" or "fix.gap".
            arguments: A SenderCompID. For "fix.gap", also a count as text, and "outbound" or
                "inbound".

        Returns:
            The gateway's reply, one line of text.

        Raises:
            InputError: The gateway refused the command, or this client is not an operator.
            TimeoutError: No reply came within `timeout_s`.
            Disconnected: The client has ended. Or, with the reason `no_reply`, the connection
                broke first: the command may have been obeyed, and the client goes on.
        """
        return self._call(self._client.command(name, *arguments))

    def reset(self) -> str:
        """Empties the exchange, as if it were new, and goes on as a client of the new one.

        This client's messages are answered first, and its unread events are then dropped. Every
        other client ends with `SessionLost`.

        Returns:
            The folder on the gateway's machine in which the old history was set aside.

        Raises:
            InputError: This client is not an operator, the configuration does not allow a reset, or
                a worker or the disk is failing. Nothing has changed.
            MessageRefused: The gateway rejected an earlier message that is not a request.
            TimeoutError: No reply came within `timeout_s`.
            Disconnected: The client has ended. Or, with the reason `no_reply`, the connection
                broke first, and the exchange may have been reset.
        """
        return self._call(self._client.reset())
