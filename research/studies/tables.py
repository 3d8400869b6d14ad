"""A table of text cells, which a terminal and a page both show."""

from dataclasses import dataclass

MISSING = "-"


@dataclass
class Table:
    """The first `labels` columns are words and the rest are figures."""

    header: list[str]
    rows: list[list[str]]
    labels: int = 1

    def text(self) -> str:
        """Aligned columns, whatever the terminal's width."""
        lines = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join(
            "  ".join(
                cell.ljust(width) if place < self.labels else cell.rjust(width)
                for place, (cell, width) in enumerate(zip(line, widths, strict=True))
            ).rstrip()
            for line in lines
        )


def ratio(part: int, whole: int) -> float | None:
    """None where there is nothing to divide by."""
    return part / whole if whole else None


def percent(fraction: float | None, decimals: int = 1) -> str:
    """As in 66.7%."""
    return MISSING if fraction is None else f"{fraction:.{decimals}%}"


def signed(number: float | None, decimals: int = 2) -> str:
    """As in +0.25, and never -0.00."""
    return MISSING if number is None else f"{number:+z,.{decimals}f}"


def counted(count: int, noun: str) -> str:
    """As in 1 symbol or 1,200 quotes."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
