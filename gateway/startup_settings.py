"""How the configuration's settings, and this release's rules version, enter the stream.

They are applied when they differ from those last journaled, not at every start, so that a restart
never undoes a `settings` message. The input that applies them names every setting then in force.
"""
# Compiled with mypyc.

from typing import Final

from slackwater.errors import InputError
from slackwater.messages import SettingValue
from slackwater.releases.rules import RULES_VERSION
from slackwater.runtime.config import Config
from slackwater.sequencer.core import Sequencer
from slackwater.settings import Settings, spelled_out

Values = dict[str, SettingValue]

_SCHEDULE: Final = "schedule"
_VERSION: Final = "rules_version"
_DEEP_PLUS: Final = "deep_plus"


class ConfiguredSettings:
    """The configuration's settings. `journaled` holds them as they were when last applied."""

    def __init__(self, config: Config) -> None:
        self.journaled: Values = {}
        self._given: Values = config.settings
        implied: Values = {"schedule": "always"} if config.clock == "wall" else {}
        self._wanted: Values = {_VERSION: RULES_VERSION, **implied, **self._given}
        self._to_journal: Values | None = None

    def opening_settings(self, sequencer: Sequencer, now_ns: int = 0) -> Values:
        """Returns the settings to put before any new input, or nothing if none changes.

        `now_ns` is the wall clock's time, if that is the exchange's.

        Raises:
            InputError: The configuration changes a setting that the folder has traded with.
        """
        in_force, wanted = sequencer.settings, self._wanted
        version: Values = {_VERSION: wanted[_VERSION]}
        changes: Values = {}  # of those that may change while trading
        if sequencer.trading:
            if self._has_new_calendar(sequencer, now_ns):
                changes[_SCHEDULE] = wanted[_SCHEDULE]
            self._check_unchanged(in_force.changed(changes))
        elif not sequencer.now_ns or self.journaled | version != wanted:
            defaults = Settings().values()
            base = in_force.values() if sequencer.now_ns else defaults
            self._to_journal = wanted
            return spelled_out(base | {key: defaults[key] for key in self.journaled} | wanted)
        if wanted[_VERSION] not in (self.journaled.get(_VERSION), in_force.rules_version):
            changes |= version
        if wanted.get(_DEEP_PLUS, False) != self.journaled.get(_DEEP_PLUS, False):
            changes[_DEEP_PLUS] = wanted.get(_DEEP_PLUS, False)
        if not changes:
            return {}
        self._to_journal = self.journaled | changes
        return spelled_out(in_force.values() | changes)

    def _has_new_calendar(self, sequencer: Sequencer, now_ns: int) -> bool:
        """Whether the configuration replaces the calendar, and leaves today as it is."""
        given = self._given.get(_SCHEDULE)
        if not now_ns or given is None or given == self.journaled.get(_SCHEDULE):
            return False
        return sequencer.may_trade_on_with(sequencer.settings.changed({_SCHEDULE: given}), now_ns)

    def _check_unchanged(self, in_force: Settings) -> None:
        for key, value in self._given.items():
            if value == self.journaled.get(key):
                continue
            changed = in_force.changed({key: value})
            may_change = changed.rules_version > in_force.rules_version or key == _DEEP_PLUS
            if changed != in_force and not may_change:
                raise InputError(
                    f"the configuration sets `{key}` to {value!r:.200}, but this folder has traded "
                    f"with {getattr(in_force, key)!r:.200}: restore that value, or use a new "
                    "data folder"
                )

    def take_settings_to_journal(self) -> Values | None:
        """The configured settings if they differ from those last journaled, and None after that."""
        settings, self._to_journal = self._to_journal, None
        if settings is not None:
            self.journaled = settings
        return settings
