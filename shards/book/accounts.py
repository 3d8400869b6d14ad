"""Users' accounts as every shard knows them: the fee tier, the per-order controls, and blocks."""
# Compiled with mypyc.

from typing import Any, Final, final

from mypy_extensions import i64

from slackwater.events import Routed
from slackwater.fees import ROUTED, FeeTable, fee_code, format_fee, table_of
from slackwater.messages import SetUser
from slackwater.records.layouts import CONDITIONS, TAKERS, encode_tail
from slackwater.records.writer import RecordWriter
from slackwater.shards.book.order import BUY, OpenOrder
from slackwater.shards.state import Account

_BUYER_TOOK: Final[i64] = TAKERS.index("buy")
_CONTROLS: Final = ("blocked", "max_qty", "max_notional", "max_through", "duplicate_ms")


@final
class Accounts:
    """The accounts that differ from a new user's, and the fee table.

    `firms` is the context's own dictionary. While `has_controls` and `charges_fees` are false, no
    order or trade needs to come here.
    """

    def __init__(self, firms: dict[str, str], fees: str) -> None:
        self.by_user: dict[str, Account] = {}
        self.has_controls = False
        self._firms = firms
        self._fees: FeeTable | None = table_of(fees)
        self.charges_fees = self._fees is not None
        self._codes: dict[tuple[bool | None, int, str, bool], str] = {}

    def set_fees(self, fees: str) -> None:
        self._fees = table_of(fees)
        self.charges_fees = self._fees is not None

    def load(self, accounts: dict[str, Account]) -> None:
        self.by_user = accounts
        self.has_controls = bool(accounts)

    def update(self, message: SetUser) -> None:
        """Applies the account's fields of a `user` message."""
        account = self.by_user.get(message.user) or Account()
        if message.clear_limits:
            account = Account(account.displayed_adv, account.breached_until_ns)
        if message.displayed_adv is not None:
            account.displayed_adv = message.displayed_adv
        if message.restricted is not None:
            account.restricted = dict.fromkeys(sorted(message.restricted))
        for name in _CONTROLS:
            if getattr(message, name) is not None:
                setattr(account, name, getattr(message, name))
        self._keep(message.user, account)

    def set_breached(self, user: str, until_ns: int) -> None:
        account = self.by_user.get(user) or Account()
        account.breached_until_ns = until_ns
        self._keep(user, account)

    def _keep(self, user: str, account: Account) -> None:
        self.by_user[user] = account
        if account == Account():
            del self.by_user[user]
        self.has_controls = bool(self.by_user)

    def is_blocked(self, user: str, time_ns: i64) -> bool:
        """Whether an operator has blocked a user, or it has exceeded an exposure limit."""
        account = self.by_user.get(user)
        return account is not None and (account.blocked or time_ns < account.breached_until_ns)

    def add_codes(
        self,
        events: RecordWriter,
        at: i64,
        buy: OpenOrder,
        sell: OpenOrder,
        taker: i64,
        price: i64,
        shares: i64,
        conditions: i64,
        buy_mark: str,
        sell_mark: str,
    ) -> None:
        """Adds both codes, and any fees, to the trade that was just written at `at`.

        `price` is unsigned, and the marks are those of `slackwater.fees.fee_code`.
        """
        buyer, seller = buy.user, sell.user
        one_firm = self._firms.get(buyer, buyer) == self._firms.get(seller, seller)
        buyer_took = taker == _BUYER_TOOK
        buy_code = self._code(buyer_took if taker else None, conditions, buy_mark, one_firm)
        sell_code = self._code(not buyer_took if taker else None, conditions, sell_mark, one_firm)
        tail = {"buy_code": buy_code, "sell_code": sell_code}
        if self._fees is not None:
            tail["buy_fee"] = self._fee(self._fees, buy_code, buyer, price, shares)
            tail["sell_fee"] = self._fee(self._fees, sell_code, seller, price, shares)
        events.add_tail(at, encode_tail(tail))

    def report_routed(self, events: RecordWriter, order: OpenOrder, fill: Routed) -> None:
        """Writes a routed fill with its fee. The record also names the side, for exposure."""
        routed: Any = fill
        if self._fees is not None:
            routed.fee = self._fee(self._fees, ROUTED, fill.user, fill.price, fill.qty)
        side = "buy" if order.sign == BUY else "sell"
        events.general(fill.time, fill.symbol, fill.user, encode_tail(routed), side)

    def _code(self, is_taker: bool | None, conditions: int, mark: str, one_firm: bool) -> str:
        key = (is_taker, conditions, mark, one_firm)
        code = self._codes.get(key)
        if code is None:
            names = [name for bit, name in enumerate(CONDITIONS) if conditions >> bit & 1]
            code = self._codes[key] = fee_code(is_taker, names, mark, one_firm)
        return code

    def _fee(self, table: FeeTable, code: str, user: str, price: int, qty: int) -> str:
        account = self.by_user.get(user)
        displayed_adv = 0 if account is None else account.displayed_adv
        return format_fee(table.rate_of(code).amount(price, qty, displayed_adv))
