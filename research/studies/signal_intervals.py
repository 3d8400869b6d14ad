"""A curve's points as JSON, with intervals from drawing its blocks of time again.

Moves come in bursts, so single moves are not independent, and blocks of five minutes are drawn
instead. An interval tells of chance within these days. Another stock can differ by far more.
"""

from random import Random
from typing import Any, Final

from slackwater.research.studies.rendering import ratio
from slackwater.research.studies.signal_curve import Block, Curve

MIN_BLOCKS: Final = 10
_MAX_BLOCKS: Final = 400  # beyond this, neighbours are drawn together
_DRAWS: Final = 400
_TAIL: Final = 10  # draws outside each end of a 95% interval


def rates(block: Block, place: int) -> dict[str, Any]:
    """Returns the figures of a block at the threshold with this place."""
    count = block.counts[place]
    return {
        "coverage": ratio(count.covered, block.adverse_moves),
        "precision": ratio(count.right, count.judged),
        "within_precision": ratio(count.right_within, count.came_on),
        "came_on": count.came_on,
    }


def points(curve: Curve) -> list[dict[str, Any]]:
    """Returns the figures at each threshold. An interval is None with too few blocks."""
    blocks, total, random = _merged(curve), curve.total(), Random(0)
    draws = [
        [int(random.random() * len(blocks)) for _ in blocks]
        for _ in range(_DRAWS if len(blocks) >= MIN_BLOCKS else 0)
    ]

    def sums(values: list[int]) -> list[int]:
        return [sum(map(values.__getitem__, draw)) for draw in draws]

    adverse_moves = sums([block.adverse_moves for block in blocks])
    result = []
    for place, threshold in enumerate(curve.thresholds):
        counts = [block.counts[place] for block in blocks]
        right, judged = sums([c.right for c in counts]), sums([c.judged for c in counts])
        result.append(
            {
                "threshold": threshold,
                **rates(total, place),
                "coverage_interval": _interval(sums([c.covered for c in counts]), adverse_moves),
                "precision_interval": _interval(right, judged),
            }
        )
    return result


def _merged(curve: Curve) -> list[Block]:
    merged = [Block() for _ in range(min(len(curve.blocks), _MAX_BLOCKS))]
    for place, number in enumerate(sorted(curve.blocks)):
        merged[place * len(merged) // len(curve.blocks)].add(curve.blocks[number])
    return merged


def _interval(parts: list[int], wholes: list[int]) -> list[float] | None:
    if not wholes or not all(wholes):
        return None
    ratios = sorted(part / whole for part, whole in zip(parts, wholes, strict=True))
    return [ratios[_TAIL], ratios[-1 - _TAIL]]
