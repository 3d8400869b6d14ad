"""The order ticket's HTML and script, held to the `Order` message. No browser is needed."""

import json
import re
from html.parser import HTMLParser

import msgspec

from slackwater import Exchange, Order
from slackwater.fields import PRICE_FIELDS, TIME_FIELDS
from tests.samples import choices, flags
from tests.support import ROOT

STATIC = ROOT / "ops/console/static"
DEFAULTS = {field.name: field.default for field in msgspec.structs.fields(Order)}
# The fields that the ticket shows only for some kinds. A new kind needs a line here.
FIELDS_OF_KIND = {
    "limit": {"max_floor", "display_range", "post_only"},
    "market": set(),
    "d_limit": {"max_floor", "display_range", "post_only", "follow_up"},
    "midpoint_peg": {"trade_now"},
    "primary_peg": {"guard"},
    "discretionary_peg": {"guard"},
    "corporate_peg": set(),
    "offset_peg": {"offset", "trade_now"},
    "market_peg": {"offset", "trade_now"},
}


class Ticket(HTMLParser):
    def __init__(self):
        super().__init__()
        self.options = {}
        self.only_for_kinds = {}
        self.limits = {}
        page = (STATIC / "index.html").read_text("utf-8")
        self.feed(re.search(r'<form id="ticket".*?</form>', page, re.DOTALL)[0])

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        if tag == "label":
            self.label = attributes
        elif tag in ("input", "select"):
            self.name = attributes["name"]
            self.options.setdefault(self.name, set())
            if self.label.get("data-when") == "kind":
                self.only_for_kinds[self.name] = self.label["data-is"].split()
        if tag == "option" or attributes.get("type") == "radio":
            self.options[self.name].add(attributes["value"] or DEFAULTS[self.name])
            if self.name == "kind":
                self.limits[attributes["value"]] = attributes.get("data-limit")


def test_the_ticket_has_every_field_and_every_choice():
    options = Ticket().options
    assert set(options) == set(DEFAULTS) - {"symbol", "user", "time"}
    assert {name: options[name] for name in choices(Order)} == choices(Order)


def test_each_kind_shows_its_own_fields():
    limited = Ticket().only_for_kinds
    kinds = choices(Order)["kind"]
    shown = {kind: {name for name in limited if kind in limited[name]} for kind in kinds}
    assert shown == FIELDS_OF_KIND


def test_each_kind_asks_for_a_limit_as_the_book_does():
    for kind, limit in Ticket().limits.items():
        orders = [
            Order("A", str(price), "buy", 100, price, "u", kind=kind) for price in (None, 10**7)
        ]
        rejected = [
            e.id for e in Exchange().send(*orders) if getattr(e, "reason", "") == "bad_price"
        ]
        expected = {"required": ["None"], "optional": [], "none": [str(10**7)]}
        assert rejected == expected.get(limit), f"{kind}: set `data-limit` on its <option>"


def test_the_script_converts_every_field_that_is_not_text():
    script = (STATIC / "ticket.js").read_text("utf-8")
    shares = json.loads(re.search(r"SHARE_FIELDS = (.*);", script)[1])
    numbers = {
        field.name
        for field in msgspec.inspect.type_info(Order).fields
        if isinstance(getattr(field.type, "types", [field.type])[0], msgspec.inspect.IntType)
    }
    assert set(shares) == numbers - {*PRICE_FIELDS, *TIME_FIELDS}  # these go as text
    assert re.findall(r"order\.(\w+) = true", script) == flags(Order)
