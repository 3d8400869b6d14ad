"""How many shares a reserve order shows, 11.190(b)(2)."""

from hashlib import sha256

PRIME = 2**31 - 1


def _draw(book, sizes):
    """The rules ask only for a seeded uniform draw. This is the engine's: MINSTD, per symbol."""
    digest = sha256(f"{book.settings.seed}:{book.symbol}".encode()).hexdigest()
    start = 1 + int(digest[:16], 16) % (PRIME - 1)
    number = start * pow(48_271, next(book.draws), PRIME) % PRIME
    return sizes[len(sizes) * number // PRIME]


def display_size(book, order):
    """The size of a fresh displayed part."""
    floor, spread = order.instructions.max_floor, order.instructions.display_range
    if floor is None or floor >= order.order_qty:
        return order.leaves_qty
    if not spread:
        return min(order.leaves_qty, floor)
    lot = book.round_lot if floor >= book.round_lot else 1
    near = range(max(lot, floor - spread), floor + spread + 1)
    sizes = [size for size in near if size % lot == 0]
    return min(order.leaves_qty, _draw(book, sizes) if sizes else floor)


def needs_refill(book, order):
    if not (order.shown and order.hidden and order.hidden.qty):
        return False
    if order.instructions.max_floor < book.round_lot:
        return order.shown.qty == 0
    return order.shown.qty < book.round_lot
