"""How many shares a reserve order shows, 11.190(b)(2)."""


def display_size(book, order):
    """The size of a fresh displayed part."""
    floor = order.terms.max_floor
    if floor is None:
        return order.open
    return min(order.open, floor)


def needs_refill(book, order):
    if not (order.shown and order.hidden and order.hidden.qty):
        return False
    if order.terms.max_floor < book.round_lot:
        return order.shown.qty == 0
    return order.shown.qty < book.round_lot
