"""How the configuration's settings enter the stream.

They are applied when they differ from the last that were journaled, not at every start, so that
a restart never undoes a `settings` message.
"""

from slackwater.errors import InputError
from slackwater.messages import SettingValue
from slackwater.runtime.config import Config
from slackwater.sequencer.core import Sequencer
from slackwater.settings import Settings

Values = dict[str, SettingValue]


class Configured:
    """`journaled` is what the configuration said when its settings were last applied."""

    def __init__(self, config: Config) -> None:
        self.journaled: Values = {}
        self._given: Values = config.settings
        self._implied: Values = {"schedule": "always"} if config.clock == "wall" else {}
        self._news: Values | None = None

    def changes(self, sequencer: Sequencer) -> Values | None:
        """What to put first in the stream. Raises InputError if it is too late for that."""
        now = sequencer.settings
        if sequencer.trading:
            for key, value in self._given.items():
                if value != self.journaled.get(key) and now.changed({key: value}) != now:
                    raise InputError(
                        f"the configuration sets `{key}` to {value!r}, but this folder has traded "
                        f"with {getattr(now, key)!r}: restore that value, or use a new data folder"
                    )
            return None
        wanted = self._implied | self._given
        if wanted == self.journaled:
            return {}
        self._news = wanted
        return {key: getattr(Settings(), key) for key in self.journaled} | wanted

    def news(self) -> Values | None:
        """Once, for the batch that holds those changes."""
        news, self._news = self._news, None
        if news is not None:
            self.journaled = news
        return news
