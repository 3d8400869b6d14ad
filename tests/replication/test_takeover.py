"""Three NATS servers and two clusters on loopback. `namespaces.py` is the long run of the same."""

import pytest

from slackwater.client.errors import CommandRefused
from slackwater.gateway.replication.log import decode_entry, decode_piece
from slackwater.ops.monitoring.scrape import read_page
from slackwater.ops.monitoring.status import read_status
from slackwater.ops.standby.hosts import Host
from slackwater.ops.standby.servers import NatsServers
from slackwater.runtime.config import load_config
from tests.replication.test_jetstream import opened, patiently
from tests.replication.venue import PATIENCE_S, Venue, cluster_config
from tests.support import wait_for

pytestmark = pytest.mark.timeout(900)


def test_members_carry_on_through_a_lost_host_a_pause_and_no_quorum(tmp_path):
    with NatsServers(tmp_path / "nats") as servers:
        config = cluster_config(servers.config("test") | {"lease_seconds": 6})
        first, second = (Host(tmp_path / name, config, console=False) for name in "ab")
        with first, Venue([first, second], tmp_path, pause_s=0.25) as venue:
            venue.open()
            with second:
                venue.await_standby()
                standby = venue.other(venue.active())
                assert not standby.folder.cluster_file.exists()
                wait_for(lambda: gateway_state(standby) == "standby", "its status", PATIENCE_S)
                metrics = read_page(standby.folder.announced()["gateway"]["metrics"])
                assert "\nslackwater_replication_active 0" in metrics
                assert "\nslackwater_replication_failing " in metrics
                with pytest.raises(CommandRefused, match="never reset"):
                    venue.operator.reset()
                subscriber = venue.subscribe()

                venue.lose_active_host()
                venue.await_trading()
                venue.await_standby()
                venue.pause_active_host()
                venue.await_standby()
                lose_quorum(venue, servers)

                heard = []
                last = venue.finish()

                def has_last():
                    heard.extend(subscriber.receive(0.1))
                    return last in subscriber.market.books

                wait_for(has_last, "the feed's last item", PATIENCE_S)
                feed = venue.check().take_feed()
        with opened(load_config(replication=config["replication"]).replication) as log:
            [last] = wait_for(lambda: patiently(log.read, patiently(log.bounds)[1], 1), "the end")
    assert decode_entry(decode_piece(last).content).is_released, "a stop keeps the lease"
    assert subscriber.snapshots == 1 and subscriber.reconnects, "the numbers did not carry on"
    traded = [[item for item in items if item.symbol == "ZIEXT"] for items in (heard, feed)]
    assert traded[0] and traded[0] == traded[1][-len(traded[0]) :]


def gateway_state(host):
    return read_status(host.folder).processes["gateway"].state


def lose_quorum(venue, servers):
    """The order may be taken once the quorum is back, but cannot be acknowledged before."""
    probe = venue.probe(venue.active())
    servers.kill(0)
    servers.kill(1)
    venue.offer(probe, may_enter=True)
    venue.assert_unanswered(probe)
    servers.start(0)
    venue.await_trading()
