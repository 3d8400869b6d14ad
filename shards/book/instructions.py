"""An order's instructions besides its size and price. Orders with the same ones share one object.

Terms never change: a replace takes new ones. They are checked once, when they are first built.
"""
# Compiled with mypyc.

from functools import lru_cache
from typing import Any, Final

from mypy_extensions import i64

LIMIT: Final = 0
MARKET: Final = 1
D_LIMIT: Final = 2
MIDPOINT_PEG: Final = 3
OFFSET_PEG: Final = 4
PRIMARY_PEG: Final = 5
DISCRETIONARY_PEG: Final = 6
CORPORATE_PEG: Final = 7

_KINDS: Final = {
    "limit": LIMIT,
    "market": MARKET,
    "d_limit": D_LIMIT,
    "midpoint_peg": MIDPOINT_PEG,
    "offset_peg": OFFSET_PEG,
    "primary_peg": PRIMARY_PEG,
    "discretionary_peg": DISCRETIONARY_PEG,
    "corporate_peg": CORPORATE_PEG,
}


class Instructions:
    """The fields of an `order` message, in the form that the rules ask about them."""

    def __init__(
        self,
        short: bool,
        tif: str,
        kind: str,
        max_floor: int | None,
        display_range: i64,
        minimum: i64,
        method: str,
        offset: i64,
        guard: str,
        sweep: str | None,
        retail: str | None,
        routable: bool,
        aiq_group: str | None,
        aiq: str,
    ) -> None:
        self.fields: tuple[Any, ...] = (
            *(short, tif, kind, max_floor, display_range, minimum, method, offset, guard),
            *(sweep, retail, routable, aiq_group, aiq),
        )
        code = _KINDS[kind]
        pegged = code >= MIDPOINT_PEG
        self.kind: i64 = code
        self.kind_name = kind
        self.pegged = pegged
        self.discretionary = code >= PRIMARY_PEG
        self.regular_only = code != LIMIT
        self.short = short
        self.tif = tif
        self.timed = tif == "gtt"
        self.fill_or_kill = tif == "fok"
        self.immediate = tif == "ioc" or tif == "fok" or code == MARKET
        self.hidden = pegged or max_floor == 0
        self.max_floor: i64 = 0 if pegged or max_floor is None else max_floor
        self.display_range = display_range
        self.minimum = minimum
        self.method = method
        self.composite = method == "composite"
        self.cancels_remaining = minimum > 0 and method == "cancel_remaining"
        self.offset = offset
        self.guarded_by_imbalance = guard == "imbalance" and code in (
            PRIMARY_PEG,
            DISCRETIONARY_PEG,
        )
        self.sweep = sweep is not None
        self.trade_at_sweep = sweep == "trade_at"
        self.retail = retail == "retail"
        self.provider = retail == "provider"
        self.routable = routable
        self.aiq_group = aiq_group or ""
        self.in_aiq_group = bool(aiq_group)
        self.aiq = aiq
        self.pricing_key = _pricing_key(
            code, offset, short, self.guarded_by_imbalance, self.provider, minimum > 0
        )
        self.rejection = _rejection(self)

    def amended(self, minimum: i64, offset: i64) -> "Instructions":
        """These terms with the two that a replace may change."""
        fields = self.fields
        instructions: Instructions = shared_instructions(
            *fields[:5], minimum, fields[6], offset, *fields[8:]
        )
        return instructions


def _pricing_key(kind: int, offset: int, *conditions: bool) -> i64:
    """Equal for the non-displayed orders that are priced alike, but for their limits."""
    pricing_key = offset * 8 + (kind if kind >= MIDPOINT_PEG else LIMIT)
    for mark in conditions:
        pricing_key = pricing_key * 2 + int(mark)
    return pricing_key


def _rejection(instructions: Instructions) -> str | None:
    """The key in `slackwater.rejections` of the first combination that is not allowed."""
    kind = instructions.kind
    if kind == MARKET and instructions.tif not in ("day", "ioc", "fok"):
        return "market_tif"
    if instructions.immediate and kind in (D_LIMIT, OFFSET_PEG):  # 11.190(a)(3)(A), 11.190(b)(7)
        return "must_rest"
    if instructions.offset and kind != OFFSET_PEG:
        return "stray_offset"
    if instructions.display_range and instructions.display_range >= instructions.max_floor:
        return "display_range"
    # 11.190(b)(12), 11.340(d)(2)
    if instructions.sweep and (kind != LIMIT or instructions.tif != "ioc" or instructions.routable):
        return "sweep"
    if instructions.routable and (kind > MARKET or instructions.fill_or_kill):
        return "routing"
    if instructions.routable and instructions.aiq == "decrement_larger":
        return "routed_decrement"
    # 11.232(a)(2)
    if instructions.retail and not (
        instructions.immediate and kind in (MIDPOINT_PEG, DISCRETIONARY_PEG)
    ):
        return "retail"
    if instructions.provider and (instructions.immediate or kind != MIDPOINT_PEG):
        return "provider"
    if instructions.minimum:  # 11.190(b)(11)
        if not (instructions.hidden or instructions.immediate):
            return "displayed_minimum"
        if (
            instructions.routable
            or instructions.fill_or_kill
            or instructions.sweep
            or instructions.provider
            or kind == D_LIMIT
        ):
            return "minimum"
    return None


shared_instructions: Final[Any] = lru_cache(maxsize=4096)(Instructions)
"""Called as `Instructions` is. A full cache forgets the least used."""


def _plain(short: bool, tif: str) -> Instructions:
    unset = (None, 0, 0, "composite", 0, "instability", None, None, False, None, "cancel_oldest")
    instructions: Instructions = shared_instructions(short, tif, "limit", *unset)
    return instructions


DAY: Final = _plain(False, "day")
IOC: Final = _plain(False, "ioc")
