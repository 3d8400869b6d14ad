"""What a checkpoint keeps of the sequencer, bar the used ids. Stored on disk: only add fields."""

from msgspec import Struct

from slackwater.messages import Message
from slackwater.settings import Settings


class SequencerState(Struct):
    """The fields of `sequencer.core.Sequencer`, which explains them."""

    settings: Settings
    now_ns: int
    sequenced: int
    waiting: list[Message]
    symbols: list[str]
    trading: bool
    day_end_ns: int
