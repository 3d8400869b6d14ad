"""Anti-internalization, 11.190(e): what two orders of one group lose in place of a trade."""
# Compiled with mypyc.

from mypy_extensions import i64

from slackwater.shards.book.context import Context
from slackwater.shards.book.order import OpenOrder


def same_aiq_group(context: Context, order: OpenOrder, other: OpenOrder) -> bool:
    """11.190(e)(1)."""
    if (
        not order.instructions.in_aiq_group
        or order.instructions.aiq_group != other.instructions.aiq_group
    ):
        return False
    return context.firm_of(order.user) == context.firm_of(other.user)


def losses(
    context: Context, newer: OpenOrder, newer_qty: i64, older: OpenOrder, older_qty: i64
) -> tuple[i64, i64]:
    """The shares that the newer and the older lose. The newer one's modifier decides."""
    modifier = newer.instructions.aiq
    if modifier == "cancel_oldest":  # 11.190(e)(2)(A)
        return 0, older_qty
    if modifier == "cancel_newest":  # 11.190(e)(2)(B)
        return newer_qty, 0
    if modifier == "cancel_both" or newer_qty == older_qty:  # 11.190(e)(2)(C)
        return newer_qty, older_qty
    if modifier == "cancel_smallest":  # 11.190(e)(2)(D)
        return (newer_qty, 0) if newer_qty < older_qty else (0, older_qty)
    if newer_qty > older_qty:  # 11.190(e)(2)(E)(ii)
        return older_qty, older_qty
    overridden = newer.user in context.overriders and not older.instructions.routable
    if older.instructions.aiq == "decrement_larger" or overridden:  # 11.190(e)(2)(E)(iii)
        return newer_qty, newer_qty
    return newer_qty, older_qty
