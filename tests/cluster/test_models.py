"""An instability model in the live cluster."""

from slackwater import models
from slackwater.events import Signal
from slackwater.messages import Quote, SetSettings
from slackwater.research.simulator import Simulator
from slackwater.research.synthetic import generate
from slackwater.sequencer.journal import segments
from slackwater.testing import Cluster


def test_the_fitted_model_is_journaled_whole_and_flags_alike_across_a_restart():
    def tape():
        quotes = [message for message in generate(3000, mix="full") if type(message) is Quote]
        return [SetSettings(chosen, quotes[0].time), *quotes]

    def flags(events):
        return [event for event in events if type(event) is Signal]

    chosen = {"instability_model": "fitted"}
    expected = flags(Simulator().run(tape()))
    assert sum(event.rules == ("fitted",) for event in expected) > 10
    messages = tape()
    with Cluster(clock="tape") as cluster:
        # With this first, the model does not go in with the opening settings.
        cluster.send(SetSettings({"seed": 1}, messages[0].time))
        cluster.send(*messages[:800])
        cluster.stop()
        cluster.start()
        cluster.send(*messages[800:])
        assert flags(cluster.events()) == expected
        cluster.stop()
        stored = b"".join(path.read_bytes() for path in segments(cluster.folder))
    assert models.model_of("fitted").text().encode() in stored
