"""What the sequencer stores on disk. These formats are released: only add fields, with defaults."""

from msgspec import Struct, field

from slackwater.events import ExposureLimit
from slackwater.messages import Message, Scenario, SettingValue


class SegmentHead(Struct):
    """The first record of a journal segment. `stream` is the same in all of one folder's.

    After a restore or a cut, `renamed` is the name of the stream that clients are told.
    """

    stream: str
    first_batch: int
    renamed: str = ""


class SessionCursor(Struct, array_like=True, gc=False):
    """The number of a session's last message, and whether cancel on disconnect is armed."""

    user: str
    session: str
    number: int
    armed: bool


class Batch(Struct, array_like=True, gc=False):
    """One entry of the journal, which is one group commit: messages in the order received."""

    number: int
    time_ns: int  # exchange time after it
    messages: bytes  # records
    cursors: list[SessionCursor] = []
    left_out: list[int] = []  # indexes in `messages` that the sequencer rejected
    checkpoint: bool = False  # every process's state was taken after this batch
    released: int = 0  # the last batch whose events had left,
    events_digest: int = 0  # and the digest of all events up to there
    configured: dict[str, SettingValue] | None = None  # the configuration's settings, when new
    state_hashes: dict[int, bytes] = {}  # of checkpoints stored since the record before
    digest_version: int = 1  # of `slackwater.releases.digests`, for this batch's own events
    clock: str = ""  # `wall` or `tape`, when it is not that of the batch before
    base: bool = False  # its checkpoint is kept


class DelayLineState(Struct):
    """One user's line of `slackwater.sequencer.delays.DelayLines`."""

    user: str
    delay: Scenario | None
    is_held: bool
    counted: int
    waiting: list[tuple[int, int, bytes]]  # when each record is due, and when it came


class ScenarioState(Struct):
    """The fields of `slackwater.sequencer.scenarios.Scenarios`."""

    in_force: list[Scenario] = []
    delayed: list[DelayLineState] = []


class SequencerState(Struct):
    """The fields of `slackwater.sequencer.core.Sequencer`, bar the used ids."""

    settings: dict[str, SettingValue]
    now_ns: int
    sequenced: int
    waiting: list[Message]
    symbols: list[str]
    trading: bool
    day_end_ns: int
    listed_by_user: dict[str, int] = {}
    historical: list[str] = []
    scenarios: ScenarioState = field(default_factory=ScenarioState)


class LimitState(Struct, array_like=True, gc=False):
    """A limit on a user's exposure, and whether today it is clear, warned of or breached."""

    most: int
    level: int


class ClearingState(Struct):
    """The fields of `slackwater.sequencer.clearing.Clearing`, bar the day's trades."""

    limits: dict[str, dict[ExposureLimit, LimitState]] = {}
    day_end_ns: int = 0
    to_review: list[str] = []
    review_ns: int = 0
