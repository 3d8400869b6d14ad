"""An instability model in the live cluster."""

import json

import pytest

from slackwater import models
from slackwater.events import Signal
from slackwater.messages import Quote, SetSettings
from slackwater.research.simulator import Simulator
from slackwater.research.synthetic import generate
from slackwater.sequencer.journal import segments
from slackwater.testing import Cluster
from tests.support import run_cli


@pytest.mark.parametrize("configured", [False, True])
def test_the_fitted_model_is_journaled_whole_and_flags_alike_across_restarts(configured):
    def tape():
        quotes = [message for message in generate(3000, mix="full") if type(message) is Quote]
        return [SetSettings(chosen, quotes[0].time), *quotes]

    def flags(events):
        return [event for event in events if type(event) is Signal]

    chosen = {"instability_model": "fitted"}
    expected = flags(Simulator().run(tape()))
    assert sum(event.rules == ("fitted",) for event in expected) > 10
    messages = tape()
    with Cluster(clock="tape", config=chosen if configured else {}) as cluster:
        if not configured:  # so that the model does not go in with the opening settings
            cluster.send(SetSettings({"seed": 1}, messages[0].time))
        cluster.send(*messages[configured:600])
        for kill, part in ((False, messages[600:1100]), (True, messages[1100:])):
            cluster.stop(kill)
            cluster.start()
            cluster.send(*part)
        assert flags(cluster.events()) == expected
        cluster.stop()
        exported = run_cli("journal", "export", "--data", cluster.folder).stdout.splitlines()
        stored = b"".join(path.read_bytes() for path in segments(cluster.folder))
    whole = models.model_of("fitted").text()
    assert whole in [json.loads(line).get("instability_model") for line in exported]
    assert whole.encode() in stored
