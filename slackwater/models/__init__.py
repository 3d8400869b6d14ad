"""Instability models as data: the format of a model file, and the models that are shipped.

A model scores one side of a symbol from named integer features, and the side is unstable when the
score is over the threshold. It holds only integers and names, so it runs no code and gives the same
flags everywhere. Journals hold models, so a released feature or key never changes its meaning.

Not part of the public library.
"""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Final, Literal, TypeVar

import msgspec
from msgspec import Meta, Struct

from slackwater.errors import InputError, plain_words
from slackwater.textfile import read_text

SETTING: Final = "instability_model"
RULES: Final = "rules"
SHIPPED: Final = ("logistic_2016", "logistic_2018", "fitted")

FEATURES: Final[tuple[str, ...]] = (
    *("venues", "contra_venues", "lots", "size_share", "size_to_average", "size_to_peak", "anchor"),
    *("spread", "spread_to_average", "last_step", "trend", "effect", "contra_effect"),
    *("quiet_us", "price_age_us", "contra_price_age_us", "left_us", "contra_left_us", "joined_us"),
    *("activity", "flow_fast", "flow", "flow_slow", "weakening", "contra_weakening", "backing_off"),
    *("odds_by_state", "odds_by_effects", "odds_by_venue", "drift_by_state"),
)
"""What `slackwater.signals.features` computes, and `slackwater fit` trains on."""

RETIRED_FEATURES: Final[tuple[str, ...]] = (
    *("near", "far", "far_less_near", "near_1ms_ago", "far_1ms_ago", "near_change", "far_change"),
    *("joined", "left", "joined_before", "left_before", "left_twice", "delta"),
    *("prices_stood", "width", "width_over_median"),
)
"""The terms of IEX's retired formulas, which `slackwater.signals.retired_features` computes."""

ALL_FEATURES: Final[tuple[str, ...]] = (*FEATURES, *RETIRED_FEATURES)

# With these limits no score can overflow 64 bits.
MAX_NUMBER: Final = 1_000_000_000  # of a feature, a cut, a leaf, a slack or the threshold
MAX_WEIGHT: Final = 100_000_000
MAX_TREES: Final = 500
MAX_DEPTH: Final = 12
MAX_BYTES: Final = 256 << 10

Node = int | list[Any]
"""A leaf's value, or `[feature, cut, node if the feature is at most the cut, other node]`."""

_Number = Annotated[int, Meta(ge=-MAX_NUMBER, le=MAX_NUMBER)]
_Value = TypeVar("_Value")


class Model(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """A model file. The score is the bias, plus each weight times its feature, plus each tree.

    Attributes:
        format: The version of this format.
        name: What a `signal` event gives as its rule.
        threshold: A score over this makes a determination.
        scale: The score's units in one unit of log-odds. It spaces the points of a curve.
        slack: For each tree, the most that the trees after it may add to the score. So a score
            that lags the threshold by more is settled without them. Empty sets no limit.
        venues: The Signal Exchanges that the model watches. Empty is all of them.
        gap_us: The least time between determinations, in place of `determination_gap_us`.
        one_side: Whether a determination ends the other side's, and the gap spans both sides.
        ends_at_move: Whether a change of a side's price ends its determination.
    """

    format: Literal[1]
    name: str
    threshold: _Number
    scale: Annotated[int, Meta(ge=1, le=MAX_WEIGHT)] = 1000
    bias: _Number = 0
    weights: dict[str, Annotated[int, Meta(ge=-MAX_WEIGHT, le=MAX_WEIGHT)]] = {}
    trees: Annotated[list[Node], Meta(max_length=MAX_TREES)] = []
    slack: list[Annotated[int, Meta(ge=0, le=MAX_NUMBER)]] = []
    venues: Annotated[list[Annotated[str, Meta(max_length=8)]], Meta(max_length=64)] = []
    gap_us: Annotated[int, Meta(ge=0, le=3_600_000_000)] | None = None
    one_side: bool = False
    ends_at_move: bool = False

    def features(self) -> set[str]:
        """Returns the names of the features that the model reads."""
        return {*self.weights, *(name for tree in self.trees for name in _features_of(tree, 0))}

    def text(self) -> str:
        """Returns the model as one line of JSON, which is the value of its setting."""
        return msgspec.json.encode(self, order="deterministic").decode()


def _features_of(node: object, depth: int) -> Iterator[str]:
    """Yields the feature of each split. Raises InputError for a malformed tree."""
    if _is_number(node):
        return
    if not (isinstance(node, list) and len(node) == 4 and isinstance(node[0], str)):
        raise InputError(
            f"{str(node)[:40]} is neither a whole number within ±{MAX_NUMBER:,} "
            "nor [feature, cut, node, node]"
        )
    if not _is_number(node[1]):
        raise InputError(f"the cut {str(node[1])[:40]} is no whole number within ±{MAX_NUMBER:,}")
    if depth == MAX_DEPTH:
        raise InputError(f"it is more than {MAX_DEPTH} splits deep")
    yield node[0]
    yield from _features_of(node[2], depth + 1)
    yield from _features_of(node[3], depth + 1)


def _is_number(value: object) -> bool:
    return type(value) is int and abs(value) <= MAX_NUMBER


@lru_cache(maxsize=8)
def parse(text: str) -> Model:
    """Reads a model from JSON. Raises InputError with the cause if it is bad or too large."""
    try:
        model = msgspec.json.decode(text.encode(errors="replace"), type=Model)
    except msgspec.ValidationError as error:
        raise InputError(plain_words(error)) from None
    except msgspec.DecodeError as error:
        raise InputError(f"not JSON: {str(error).removeprefix('JSON is malformed: ')}") from None
    except RecursionError:
        raise InputError(f"a tree is more than {MAX_DEPTH} splits deep") from None
    if not re.fullmatch(r"[A-Za-z0-9_.-]{1,32}", model.name):
        raise InputError("`name` takes 1 to 32 letters, digits, `_`, `.` or `-`")
    if model.name == RULES:
        raise InputError(f"`name` cannot be `{RULES}`, which means the nine rules")
    for place, tree in enumerate(model.trees):
        try:
            list(_features_of(tree, 0))
        except InputError as error:
            raise InputError(f"`trees[{place}]`: {error}") from None
    if unknown := model.features() - set(ALL_FEATURES):
        raise InputError(f"unknown feature {min(unknown)[:40]!r}")
    if model.slack and len(model.slack) != len(model.trees):
        raise InputError(f"`slack` has {len(model.slack)} numbers for {len(model.trees)} trees")
    if (size := len(model.text())) > MAX_BYTES:
        raise InputError(f"it takes {size:,} bytes without spaces, and the limit is {MAX_BYTES:,}")
    return model


def read(path: Path) -> Model:
    """Reads a model file. Raises InputError with the file's name and the cause."""
    text = read_text(path)
    try:
        return parse(text)
    except InputError as error:
        raise InputError(f"{path}: bad model: {error}") from None


@lru_cache(maxsize=8)
def model_of(setting: str) -> Model | None:
    """Returns the model that a value of the setting names or holds, or None for the nine rules."""
    if setting == RULES:
        return None
    if setting in SHIPPED:
        return read(Path(__file__).with_name(f"{setting}.json"))
    if _is_path(setting):
        raise InputError(
            f"bad setting: `{SETTING}` is {', '.join((RULES, *SHIPPED))} or a model's JSON, "
            f"not {setting[:40]!r}. A model file's path is only for --set, the configuration "
            "file and `backtest`"
        )
    try:
        return parse(setting)
    except InputError as error:
        raise InputError(f"bad setting: `{SETTING}`: {error}") from None


def name_of(setting: str) -> str:
    """Returns the short name for a value of the setting."""
    model = model_of(setting)
    return model.name if model else RULES


def spelled_out(values: Mapping[str, _Value]) -> dict[str, _Value | str]:
    """Returns settings with the model itself in place of its name.

    Settings are stored so, because a later release may ship another model under that name.
    """
    setting = values.get(SETTING)
    model = model_of(setting) if isinstance(setting, str) else None
    return {**values, SETTING: model.text()} if model else {**values}


def with_file_read(values: Mapping[str, _Value], folder: Path) -> dict[str, _Value | str]:
    """Returns settings with the model itself in place of its file's path, which is from `folder`.

    This is for a user's own flags and configuration. A message never names a file.
    """
    setting = values.get(SETTING)
    if isinstance(setting, str) and _is_path(setting):
        path = folder / setting
        if path.suffix or path.is_file():
            return {**values, SETTING: read(path).text()}
    return {**values}


def _is_path(setting: str) -> bool:
    return setting not in (RULES, *SHIPPED) and not setting.lstrip().startswith("{")
