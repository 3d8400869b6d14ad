"""Why an order or a replace is rejected: a reason code, or None."""

from tests.reference import sessions
from tests.reference.orders import is_displayed, is_immediate, is_peg, is_reserve


def _minimum_is_barred(instructions):
    if is_displayed(instructions) and not is_immediate(instructions):
        return True
    if instructions.routable or instructions.sweep or instructions.retail == "provider":
        return True
    return instructions.tif == "fok" or instructions.kind == "d_limit"


def _retail_is_barred(instructions):
    if instructions.retail == "retail":
        return instructions.kind not in ("midpoint_peg", "discretionary_peg") or not is_immediate(
            instructions
        )
    return instructions.kind != "midpoint_peg" or is_immediate(instructions)


def _order_rejections(book, instructions):
    """The rules do not say which of several reasons is named. This is the engine's order."""
    kind, tif = instructions.kind, instructions.tif
    floor = 0 if is_peg(instructions) else instructions.max_floor or 0
    yield "market_closed", book.session == "closed"
    yield "halted", book.halted
    yield "bad_tif", kind == "market" and tif not in ("day", "ioc", "fok")
    yield "bad_tif", kind in ("d_limit", "offset_peg") and is_immediate(instructions)
    yield "bad_offset", bool(instructions.offset) and kind != "offset_peg"
    yield "bad_reserve", bool(instructions.display_range) and instructions.display_range >= floor
    yield (
        "bad_sweep",
        bool(instructions.sweep) and (kind != "limit" or tif != "ioc" or instructions.routable),
    )
    yield "bad_routing", instructions.routable and (kind not in ("limit", "market") or tif == "fok")
    yield "bad_aiq", instructions.routable and instructions.aiq == "decrement_larger"
    yield "bad_retail", bool(instructions.retail) and _retail_is_barred(instructions)
    yield "bad_min_qty", bool(instructions.min_qty) and _minimum_is_barred(instructions)
    yield "bad_price", kind in ("limit", "d_limit") and instructions.price is None
    yield "bad_price", kind == "market" and instructions.price is not None
    yield (
        "bad_price",
        instructions.price is not None and not book.ladder.permits(instructions.price),
    )
    yield "bad_side", kind == "corporate_peg" and instructions.side != "buy"
    yield "bad_reserve", is_reserve(instructions) and is_immediate(instructions)
    yield "bad_expiry", (tif == "gtt") != (instructions.expires is not None)
    yield "bad_expiry", tif == "gtt" and instructions.expires <= book.now_ns
    yield "wrong_session", not sessions.is_welcome(instructions, book.session)
    mine = [order for order in book.orders if order.instructions.user == instructions.user]
    yield "too_many_orders", len(mine) >= book.settings.max_open_orders


def _replace_rejections(book, order, change):
    yield "unknown_order", order is None
    yield "halted", book.halted
    yield "bad_qty", change.qty is not None and change.qty < order.filled
    yield (
        "bad_price",
        change.price not in (None, order.limit) and not book.ladder.permits(change.price),
    )
    yield "bad_offset", bool(change.offset) and order.kind != "offset_peg"
    yield "bad_min_qty", bool(change.min_qty) and _minimum_is_barred(order.instructions)


def _first(rejections):
    return next((reason for reason, holds in rejections if holds), None)


def order_rejection(book, instructions):
    return _first(_order_rejections(book, instructions))


def replace_rejection(book, order, change):
    return _first(_replace_rejections(book, order, change))
