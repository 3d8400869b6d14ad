"""Everything that lists an order's fields or codes agrees with `slackwater.messages`."""

import inspect
import re
from typing import get_args, get_type_hints

import pytest
from msgspec.structs import fields

from slackwater import events, messages
from slackwater.client.requests import Dollars, LimitFields, OrderFields, ReplaceFields
from slackwater.fields import PRICE_FIELDS, check_covers
from tests.support import ROOT

STRUCTS = [
    *get_args(messages.Message),
    *get_args(events.Event),
    *(events.BookEntry, events.ProtectedQuote),
]

# Journals leave out a field that is at its default, so another default would rewrite history.
# Every released default is None, 0, False or empty, except for these.
RELEASED_DEFAULTS = {
    "Order.tif": "day",
    "Order.kind": "limit",
    "Order.min_qty_method": "composite",
    "Order.guard": "instability",
    "Order.aiq": "cancel_oldest",
    "CancelAll.reason": "user",
}


def test_no_default_of_a_message_changes():
    defaults = {
        f"{kind.__name__}.{field.name}": field.default
        for kind in get_args(messages.Message)
        for field in fields(kind)
        if not field.required and field.default
    }
    assert defaults == RELEASED_DEFAULTS, "list a new field's default, and never change an old one"


@pytest.mark.parametrize(
    ("keywords", "message", "positional"),
    [
        (OrderFields, messages.Order, {"symbol", "side", "qty", "price"}),
        (ReplaceFields, messages.Replace, {"symbol", "id"}),
        (LimitFields, messages.SetUser, {"user", "firm", "dlo_override", "time", "historical"}),
    ],
)
def test_a_client_takes_every_field_and_prices_in_dollars(keywords, message, positional):
    hints = get_type_hints(keywords)
    advice = f"add it to {keywords.__name__} in slackwater/client/requests.py"
    check_covers(set(message.__struct_fields__) - positional, hints, advice)
    assert {name for name in hints if hints[name] == Dollars} == set(hints) & set(PRICE_FIELDS)


def test_the_consoles_ticket_offers_every_kind():
    page = (ROOT / "ops/console/static/index.html").read_text()
    offered = re.findall(r'<option value="(\w+)"', page)
    assert set(get_args(messages.Kind)) - set(offered) == set(), "add it to the ticket"


@pytest.mark.parametrize("struct", STRUCTS)
def test_a_docstring_explains_each_field(struct):
    explained = re.findall(r"^    (\w+): ", inspect.getdoc(struct), re.M)
    assert explained == list(struct.__struct_fields__)


@pytest.mark.parametrize("struct", STRUCTS)
def test_the_manual_names_each_field_and_code(struct):
    words = set(re.findall(r"\w+", (ROOT / "docs/tape.md").read_text()))
    codes = [
        code for f in fields(struct) for code in re.findall(r"(?<!class )'(\w+)'", repr(f.type))
    ]
    assert {*struct.__struct_fields__, *codes} - words - {"seq", "values"} == set()


def test_a_missing_or_an_undeclared_name_is_reported():
    check_covers("ab", "ba", "add it")
    with pytest.raises(AssertionError, match=r"^`b`: add it$"):
        check_covers("ab", "a", "add it")
    with pytest.raises(AssertionError, match=r"^`c`: handled, but not declared"):
        check_covers("ab", "abc", "add it")
