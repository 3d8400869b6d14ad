"""An explanation as data, and its two printed forms."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from slackwater.prices import format_price
from slackwater.times import MICROSECOND, MILLISECOND, SECOND, format_time


@dataclass(frozen=True)
class Remark:
    """What one step says, in a sentence or two.

    `what` is a stable code, and `rule` is empty where none applies.
    """

    what: str
    text: str
    rule: str = ""
    near_miss: bool = False


@dataclass(frozen=True)
class RaisedFlag:
    """A flag that is on. `rules` held at its latest determination; set by hand, it has none."""

    kind: str
    side: str
    since_ns: int
    rules: tuple[str, ...]

    def describe(self, now_ns: int) -> str:
        state = "unstable" if self.kind == "instability" else "imbalanced"
        noun = "rule" if len(self.rules) == 1 else "rules"
        cause = f" under {noun} {', '.join(self.rules)}" if self.rules else ", set by hand"
        return f"{state} for {duration(now_ns - self.since_ns)}{cause}"


@dataclass(frozen=True)
class Step:
    """A remark, with the market at its time. Prices are unsigned, and None where missing."""

    time_ns: int
    symbol: str
    bid: int | None
    ask: int | None
    flags: tuple[RaisedFlag, ...]
    remark: Remark


@dataclass
class Story:
    """All that happened under one user's id."""

    id: str
    user: str
    steps: list[Step] = field(default_factory=list)

    def as_json(self) -> dict[str, Any]:
        steps = [_step_as_json(step) for step in self.steps]
        return {"id": self.id, "user": self.user, "symbol": self.steps[0].symbol, "steps": steps}

    def lines(self) -> Iterator[str]:
        """Yields the story as text. A heading gives the time and the NBBO whenever they change."""
        yield f"Order {self.id!r} of user {self.user!r}"
        day = heading = ""
        for step in self.steps:
            time = format_time(step.time_ns)
            if day != (day := f"{_printable(step.symbol)}, {time[:10]}"):
                yield from ("", day)
            if heading != (heading := f"{time[11:29]}  {_market(step)}"):
                yield heading
            remark = step.remark
            rule = f"  [{remark.rule}]" if remark.rule else ""
            yield f"    {'Near miss: ' if remark.near_miss else ''}{_printable(remark.text)}{rule}"


def duration(span_ns: int) -> str:
    for unit_ns, name in ((SECOND, "s"), (MILLISECOND, "ms"), (MICROSECOND, "µs")):
        if span_ns >= unit_ns:
            return f"{span_ns / unit_ns:.3f}".rstrip("0").rstrip(".") + f" {name}"
    return f"{span_ns} ns"


def _market(step: Step) -> str:
    flags = [f"; {flag.side} {flag.describe(step.time_ns)}" for flag in step.flags]
    return f"NBBO {_price(step.bid) or '-'} x {_price(step.ask) or '-'}{''.join(flags)}"


def _price(price: int | None) -> str | None:
    return None if price is None else format_price(price)


def _printable(text: str) -> str:
    return text if text.isprintable() else repr(text)[1:-1]


def _step_as_json(step: Step) -> dict[str, Any]:
    return {
        "time": format_time(step.time_ns),
        "symbol": step.symbol,
        "what": step.remark.what,
        "near_miss": step.remark.near_miss,
        "text": step.remark.text,
        "rule": step.remark.rule or None,
        "nbbo": {"bid": _price(step.bid), "ask": _price(step.ask)},
        "flags": [
            {"kind": f.kind, "side": f.side, "age_ns": step.time_ns - f.since_ns, "rules": f.rules}
            for f in step.flags
        ],
    }
