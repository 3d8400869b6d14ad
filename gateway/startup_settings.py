"""How the configuration's settings, and this release's rules version, enter the stream.

They are applied when they differ from those last journaled, not at every start, so that a restart
never undoes a `settings` message. The input that applies them names every setting then in force.
"""

from typing import Final

from slackwater.errors import InputError
from slackwater.messages import SettingValue
from slackwater.releases.rules import RULES_VERSION
from slackwater.runtime.config import Config
from slackwater.sequencer.core import Sequencer
from slackwater.settings import Settings, spelled_out

Values = dict[str, SettingValue]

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

    def opening_settings(self, sequencer: Sequencer) -> Values:
        """Returns the settings to put before any new input, or nothing if none changes.

        Raises:
            InputError: The configuration changes a setting that the folder has traded with.
        """
        in_force, wanted = sequencer.settings, self._wanted
        version: Values = {_VERSION: wanted[_VERSION]}
        if sequencer.trading:
            self._check_unchanged(in_force)
        elif not sequencer.now_ns or self.journaled | version != wanted:
            defaults = Settings().values()
            base = in_force.values() if sequencer.now_ns else defaults
            self._to_journal = wanted
            return spelled_out(base | {key: defaults[key] for key in self.journaled} | wanted)
        changes: Values = {}  # of the two that may change while trading
        if wanted[_VERSION] not in (self.journaled.get(_VERSION), in_force.rules_version):
            changes |= version
        if wanted.get(_DEEP_PLUS, False) != self.journaled.get(_DEEP_PLUS, False):
            changes[_DEEP_PLUS] = wanted.get(_DEEP_PLUS, False)
        if not changes:
            return {}
        self._to_journal = self.journaled | changes
        return in_force.values() | changes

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
