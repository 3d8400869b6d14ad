"""Why an order or a replace is rejected: a reason code, or None."""

from msgspec.structs import replace

from slackwater.prices import DOLLAR
from tests.reference import auctions, clearing, sessions
from tests.reference.orders import is_displayed, is_immediate, is_peg, is_reserve

MAY_TRADE_NOW = ("limit", "d_limit", "midpoint_peg", "offset_peg", "market_peg")


def _minimum_is_barred(instructions):
    if is_displayed(instructions) and not is_immediate(instructions):
        return True
    if instructions.routable or instructions.sweep or instructions.retail == "provider":
        return True
    return instructions.tif == "fok"


def _offset_is_barred(kind, offset):
    if kind == "market_peg":
        return abs(offset or 0) > 100 * DOLLAR
    return bool(offset) and kind != "offset_peg"


def _post_only_is_barred(instructions):
    if instructions.routable or instructions.sweep:
        return True
    return is_immediate(instructions) or not is_displayed(instructions)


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
    yield "halted", book.halted and not book.reopening
    if tif in ("open", "close"):
        yield "bad_tif", kind not in ("limit", "market")
        yield "bad_tif", instructions.routable or bool(instructions.min_qty)
    yield "bad_tif", kind == "market" and tif in ("gtx", "sys", "gtt")
    yield "bad_tif", kind in ("d_limit", "offset_peg") and is_immediate(instructions)
    yield "bad_offset", _offset_is_barred(kind, instructions.offset)
    yield "bad_post_only", bool(instructions.post_only) and _post_only_is_barred(instructions)
    yield "bad_trade_now", instructions.trade_now and kind not in MAY_TRADE_NOW
    yield "bad_follow_up", bool(instructions.follow_up) and kind != "d_limit"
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
    session = "regular" if book.suspension and book.suspension.closes else book.session
    yield "wrong_session", not sessions.is_welcome(instructions, session, book.listed)
    yield (too_late := auctions.rejection(book, instructions)), too_late
    mine = [order for order in book.orders if order.instructions.user == instructions.user]
    yield "too_many_orders", len(mine) >= book.settings.max_open_orders
    yield "risk", clearing.is_too_risky(book, instructions, instructions.qty, instructions.price)


def _replace_rejections(book, order, change):
    yield "unknown_order", order is None
    yield "halted", book.halted and not book.reopening
    yield "locked_in", auctions.is_locked_in(book, order, change.min_qty)
    yield "bad_price", order.kind == "market" and change.price is not None
    yield "bad_qty", change.qty is not None and change.qty < order.filled
    yield (
        "bad_price",
        change.price not in (None, order.limit) and not book.ladder.permits(change.price),
    )
    yield "bad_tif", bool(change.min_qty) and order.instructions.tif in ("open", "close")
    yield "bad_offset", _offset_is_barred(order.kind, change.offset)
    yield "bad_min_qty", bool(change.min_qty) and _minimum_is_barred(order.instructions)
    qty, limit = order.order_qty if change.qty is None else change.qty, change.price or order.limit
    yield "risk", qty > order.filled and clearing.is_too_risky(book, order.instructions, qty, limit)


def _first(rejections):
    return next((reason for reason, holds in rejections if holds), None)


def order_rejection(book, instructions):
    if instructions.tif in ("open", "close"):  # 11.350: floors are ignored
        instructions = replace(instructions, max_floor=None, display_range=None)
    return _first(_order_rejections(book, instructions))


def replace_rejection(book, order, change):
    return _first(_replace_rejections(book, order, change))
