"""Anti-internalization, 11.190(e)."""


def same_group(exchange, one, other):
    group = one.instructions.aiq_group
    if not group or group != other.instructions.aiq_group:
        return False
    return exchange.firm(one.instructions.user) == exchange.firm(other.instructions.user)


def losses(exchange, older, older_qty, newer, newer_qty):
    """The shares that the older and the newer order each lose."""
    both = (older_qty, newer_qty)
    modifier = newer.instructions.aiq
    if modifier == "cancel_oldest":
        return older_qty, 0
    if modifier == "cancel_newest":
        return 0, newer_qty
    if modifier == "cancel_both" or older_qty == newer_qty:
        return both
    if modifier == "cancel_smallest":
        return (older_qty, 0) if older_qty < newer_qty else (0, newer_qty)
    if newer_qty > older_qty:  # (2)(E)(ii)
        return older_qty, older_qty
    if older.instructions.aiq == "decrement_larger":  # (iii)(a)
        return newer_qty, newer_qty
    if not exchange.overrides(newer.instructions.user):  # (iii)(b)
        return both
    return both if older.instructions.routable else (newer_qty, newer_qty)  # (iii)(c)
