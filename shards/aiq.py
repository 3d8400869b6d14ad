"""Anti-internalization, 11.190(e): what two orders of one group lose in place of a trade."""
# Compiled with mypyc.

from mypy_extensions import i64

from slackwater.shards.context import Context
from slackwater.shards.order import Order


def same_group(context: Context, order: Order, other: Order) -> bool:
    """11.190(e)(1)."""
    if not order.terms.grouped or order.terms.aiq_group != other.terms.aiq_group:
        return False
    return context.firm_of(order.user) == context.firm_of(other.user)


def losses(
    context: Context, newer: Order, newer_open: i64, older: Order, older_open: i64
) -> tuple[i64, i64]:
    """The shares that the newer and the older lose. The newer one's modifier decides."""
    modifier = newer.terms.aiq
    if modifier == "cancel_oldest":  # 11.190(e)(2)(A)
        return 0, older_open
    if modifier == "cancel_newest":  # 11.190(e)(2)(B)
        return newer_open, 0
    if modifier == "cancel_both" or newer_open == older_open:  # 11.190(e)(2)(C)
        return newer_open, older_open
    if modifier == "cancel_smallest":  # 11.190(e)(2)(D)
        return (newer_open, 0) if newer_open < older_open else (0, older_open)
    if newer_open > older_open:  # 11.190(e)(2)(E)(ii)
        return older_open, older_open
    overridden = newer.user in context.overriders and not older.terms.routable
    if older.terms.aiq == "decrement_larger" or overridden:  # 11.190(e)(2)(E)(iii)
        return newer_open, newer_open
    return newer_open, older_open
