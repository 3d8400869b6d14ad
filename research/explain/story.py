"""An explanation as data, and its two printed forms."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Final

from slackwater.prices import format_price
from slackwater.research.explain.rules import RULES
from slackwater.times import MICROSECOND, MILLISECOND, SECOND, format_time

_WIDTH: Final = 100
_NEVER_FOLDED: Final = (
    *("accepted", "rejected", "replaced", "canceled", "open"),
    *("trade", "routed", "fee", "broken"),
)


@dataclass(frozen=True)
class Remark:
    """What one step says, in a sentence or two.

    `what` is a stable code, and `rule` is empty where none applies. `reason` is the part of
    the text that says how or why, for the summary to quote.
    """

    what: str
    text: str
    rule: str = ""
    near_miss: bool = False
    reason: str = ""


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


@dataclass(frozen=True)
class Outcome:
    """What became of one order, in a sentence or two."""

    symbol: str
    text: str
    shares_ahead: int | None = None
    is_rejection: bool = False


@dataclass
class Story:
    """All that happened under one user's id."""

    id: str
    user: str
    steps: list[Step] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)  # one for each order with the id

    @property
    def summary(self) -> str:
        """What became of the order, and why. Of several with the id, the last accepted is told."""
        main, later = self._outcomes()
        again = f" A later order with this id was r{later[-1].text[1:]}" if later else ""
        return main.text + again

    @property
    def shares_ahead(self) -> int | None:
        """The shares that rank before an open order, or that did when a finished one came to rest.

        None if it is off the book, or never rested.
        """
        return self._outcomes()[0].shares_ahead

    def _outcomes(self) -> tuple[Outcome, list[Outcome]]:
        symbols = {step.symbol for step in self.steps}
        told = [outcome for outcome in self.outcomes if outcome.symbol in symbols]
        accepted = [index for index, outcome in enumerate(told) if not outcome.is_rejection]
        index = accepted[-1] if accepted else len(told) - 1
        return told[index], told[index + 1 :]

    def folded(self) -> dict[int, int]:
        """Returns the index of each step that is not a repeat, and how many repeats follow it.

        Steps are alike if they have one code and rule, with no replace between them. Of four or
        more, only the first and the last are kept. An answer or a fill is never left out.
        """
        kept: dict[int, int] = {}
        alike: dict[tuple[int, str, str], list[int]] = {}
        stretch = 0
        for index, step in enumerate(self.steps):
            what = step.remark.what
            stretch += what in ("accepted", "replaced")
            kept[index] = 0
            if what not in _NEVER_FOLDED:
                alike.setdefault((stretch, what, step.remark.rule), []).append(index)
        for first, *others in alike.values():
            if len(others) > 2:
                kept[first] = len(others) - 1
                for index in others[:-1]:
                    del kept[index]
        return kept

    def cited(self) -> list[str]:
        """Returns the rule numbers that the steps cite, each once."""
        return list(dict.fromkeys(step.remark.rule for step in self.steps if step.remark.rule))

    def as_json(self) -> dict[str, Any]:
        kept = self.folded()
        return {
            "id": self.id,
            "user": self.user,
            "symbol": self.steps[0].symbol,
            "summary": self.summary,
            "shares_ahead": self.shares_ahead,
            "steps": [
                _step_as_json(step) | {"repeats": kept.get(index, 0), "folded": index not in kept}
                for index, step in enumerate(self.steps)
            ],
            "rules": {number: RULES[number]._asdict() for number in self.cited()},
        }

    def lines(self, all_steps: bool = False, with_rules: bool = False) -> Iterator[str]:
        """Yields the story as text: the summary, the steps, and perhaps what each rule says."""
        yield f"Order {self.id!r} of user {self.user!r}"
        yield _printable(self.summary)
        yield from self._step_lines(
            dict.fromkeys(range(len(self.steps)), 0) if all_steps else self.folded()
        )
        for number in self.cited() if with_rules else ():
            subject, text = RULES[number]
            yield from ("", f"{number}  {subject}")
            yield from textwrap.wrap(text, _WIDTH, initial_indent="    ", subsequent_indent="    ")

    def _step_lines(self, repeats: dict[int, int]) -> Iterator[str]:
        """A heading gives the time and the NBBO whenever they change."""
        day = heading = ""
        for index, count in repeats.items():
            step = self.steps[index]
            time = format_time(step.time_ns)
            if day != (day := f"{_printable(step.symbol)}, {time[:10]}"):
                yield from ("", day)
            if heading != (heading := f"{time[11:29]}  {_market(step)}"):
                yield heading
            remark = step.remark
            rule = f"  [{remark.rule}]" if remark.rule else ""
            yield f"    {'Near miss: ' if remark.near_miss else ''}{_printable(remark.text)}{rule}"
            if count:
                yield f"        ({count:,} more like this are left out.)"


def duration(span_ns: int) -> str:
    for unit_ns, name in ((SECOND, "s"), (MILLISECOND, "ms"), (MICROSECOND, "µs")):
        if span_ns >= unit_ns:
            return f"{span_ns / unit_ns:.3f}".rstrip("0").rstrip(".") + f" {name}"
    return f"{span_ns} ns"


def _market(step: Step) -> str:
    sides = {"bid": "bid", "ask": "offer"}
    flags = [f"; {sides[flag.side]} {flag.describe(step.time_ns)}" for flag in step.flags]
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
