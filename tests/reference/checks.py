"""Why an order or a replace is refused: a reason code, or None."""

from tests.reference import sessions
from tests.reference.orders import is_displayed, is_immediate, is_peg, is_reserve


def _minimum_is_barred(terms):
    if is_displayed(terms) and not is_immediate(terms):
        return True
    if terms.routable or terms.sweep or terms.retail == "provider":
        return True
    return terms.tif == "fok" or terms.kind == "d_limit"


def _retail_is_barred(terms):
    if terms.retail == "retail":
        return terms.kind not in ("midpoint_peg", "discretionary_peg") or not is_immediate(terms)
    return terms.kind != "midpoint_peg" or is_immediate(terms)


def _order_faults(book, terms):
    """The rules do not say which of several faults is named. This is the engine's order."""
    kind, tif = terms.kind, terms.tif
    floor = 0 if is_peg(terms) else terms.max_floor or 0
    yield "market_closed", book.session == "closed"
    yield "halted", book.halted
    yield "bad_tif", kind == "market" and tif not in ("day", "ioc", "fok")
    yield "bad_tif", kind in ("d_limit", "offset_peg") and is_immediate(terms)
    yield "bad_offset", bool(terms.offset) and kind != "offset_peg"
    yield "bad_reserve", bool(terms.display_range) and terms.display_range >= floor
    yield "bad_sweep", bool(terms.sweep) and (kind != "limit" or tif != "ioc" or terms.routable)
    yield "bad_routing", terms.routable and (kind not in ("limit", "market") or tif == "fok")
    yield "bad_aiq", terms.routable and terms.aiq == "decrement_larger"
    yield "bad_retail", bool(terms.retail) and _retail_is_barred(terms)
    yield "bad_min_qty", bool(terms.min_qty) and _minimum_is_barred(terms)
    yield "bad_price", kind in ("limit", "d_limit") and terms.price is None
    yield "bad_price", kind == "market" and terms.price is not None
    yield "bad_price", terms.price is not None and not book.ladder.permits(terms.price)
    yield "bad_side", kind == "corporate_peg" and terms.side != "buy"
    yield "bad_reserve", is_reserve(terms) and is_immediate(terms)
    yield "bad_expiry", (tif == "gtt") != (terms.expires is not None)
    yield "bad_expiry", tif == "gtt" and terms.expires <= book.now_ns
    yield "wrong_session", not sessions.is_welcome(terms, book.session)
    mine = [order for order in book.orders if order.terms.user == terms.user]
    yield "too_many_orders", len(mine) >= book.settings.max_open_orders


def _replace_faults(book, order, change):
    yield "unknown_order", order is None
    yield "halted", book.halted
    yield "bad_qty", change.qty is not None and change.qty < order.filled
    yield "bad_price", change.price is not None and not book.ladder.permits(change.price)
    yield "bad_offset", bool(change.offset) and order.kind != "offset_peg"
    yield "bad_min_qty", bool(change.min_qty) and _minimum_is_barred(order.terms)


def _first(faults):
    return next((reason for reason, holds in faults if holds), None)


def order_fault(book, terms):
    return _first(_order_faults(book, terms))


def replace_fault(book, order, change):
    return _first(_replace_faults(book, order, change))
