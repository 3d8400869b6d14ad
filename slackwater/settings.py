"""The settings that change results. They travel in the stream, so a journal replays alone."""

from collections.abc import Mapping
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from slackwater.errors import InputError


class Settings(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """The keys of a `settings` message, which the configuration file takes too."""

    speed_bump_us: Annotated[int, Meta(ge=0, le=10_000_000)] = 350
    non_displayed_sliding: Literal["contra_quote", "midpoint"] = "contra_quote"
    schedule: Literal["us-equities", "always"] = "us-equities"
    signals: bool = True
    seed: Annotated[int, Meta(ge=0, le=2**62)] = 0
    max_symbols: Annotated[int, Meta(ge=1, le=1_000_000)] = 20_000
    max_open_orders: Annotated[int, Meta(ge=1, le=2**40)] = 2_000_000  # per user and symbol

    def changed(self, values: Mapping[str, object]) -> "Settings":
        """These settings with some replaced. An unknown key or a bad value is an InputError."""
        try:
            return msgspec.convert({**msgspec.to_builtins(self), **values}, Settings)
        except msgspec.ValidationError as error:
            raise InputError(f"bad setting: {plain_words(error)}") from None


def plain_words(error: msgspec.ValidationError) -> str:
    """msgspec's complaint on one line, with the place spelled as a key."""
    text = str(error).replace("Object contains unknown field", "unknown key")
    text = text.replace("Object missing required field", "missing key").replace(
        " - at `$.", " at `"
    )
    return " ".join((text[0].lower() + text[1:]).split())[:240]
