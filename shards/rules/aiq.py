"""Anti-internalization (AIQ), 11.190(e), also known as self-trade prevention.

Two orders of one firm and group lose shares in place of trading with each other.
"""
# Compiled with mypyc.

from typing import get_args

from mypy_extensions import i64

from slackwater import messages
from slackwater.fields import check_covers
from slackwater.shards.book.context import Context
from slackwater.shards.book.order import OpenOrder

check_covers(
    get_args(messages.Aiq),
    ("cancel_oldest", "cancel_newest", "cancel_both", "cancel_smallest", "decrement_larger"),
    "add a case to `losses` in shards/rules/aiq.py, and its name to the check above it",
)


def same_aiq_group(context: Context, order: OpenOrder, other: OpenOrder) -> bool:
    """True if two orders have the same firm and AIQ group, 11.190(e)(1)."""
    if (
        not order.instructions.in_aiq_group
        or order.instructions.aiq_group != other.instructions.aiq_group
    ):
        return False
    return context.are_of_one_firm(order, other)


def losses(
    context: Context, newer: OpenOrder, newer_qty: i64, older: OpenOrder, older_qty: i64
) -> tuple[i64, i64]:
    """Returns the shares that the newer and the older order lose. The newer's `aiq` decides."""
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
