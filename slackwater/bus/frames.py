"""What the processes send each other. Every process of a cluster must run the same release.

The gateway cuts the stream into numbered batches. Each link carries exactly one frame for each
batch, so a missing frame always shows. On the bus, each step of a batch that
`slackwater.sequencer.clearing` has cut counts as a batch of its own.

An epoch is one run of the gateway, up to a reset. When it changes, every
worker starts again from the last checkpoint, and packets of earlier epochs are ignored.

A shard's frame for market data is its feed records, with nothing around them.
"""

from typing import Final

import msgspec
from msgspec import Struct

from slackwater.cores import State

GATEWAY: Final = "gateway"
SIGNALS: Final = "signals"
MARKETDATA: Final = "marketdata"


def shard_name(index: int) -> str:
    """Returns a shard's name on the bus and in cluster.json."""
    return f"shard-{index}"


class Inputs(Struct, array_like=True, gc=False):
    """A batch, from the gateway to a worker. Market data gets it empty, once it is durable."""

    time_ns: int  # timers fire up to here
    checkpoint: bool  # send your state after this batch
    signal_batch: int  # the last batch that had something for the signals
    records: bytes
    is_partial: bool = False  # for market data: more steps of this batch follow
    head: int = 0  # for market data: `Start.head`, once steps have moved it
    is_standby: bool = False  # for market data: another cluster publishes this batch


class Flags(Struct, array_like=True, gc=False):
    """A batch's flags, as records, from the signals to a shard.

    `quiet_until_ns` is the watermark: the earliest time at which a flag could change without a new
    input for the signals.
    """

    quiet_until_ns: int
    flags: bytes


class WorkerOutput(Struct, array_like=True, gc=False):
    """A worker's answer to a batch, for the gateway."""

    next_timer_ns: int
    events: bytes  # records, already in the order of `join`
    state: State | None  # at a checkpoint, except that a shard sends it in a `Saved`


class _Packet(Struct, array_like=True, tag=True):
    pass


class Hello(_Packet):
    """A worker's request for the last checkpoint."""

    nonce: int


class Start(_Packet):
    """The answer to a `Hello`. `state` is that after `batch`, or None with no checkpoint yet."""

    nonce: int
    epoch: int
    batch: int
    head: int  # batches up to here are history, which the worker has to catch up on
    shards: int
    placement: dict[str, int]
    state: State | None
    stream: str  # names the data folder's history
    is_standby: bool = False


class Pulse(_Packet):
    """The gateway's heartbeat. It says that frames up to batch `checkpoint` can be dropped."""

    epoch: int
    checkpoint: int


class Frames(_Packet):
    """The frames of batches `first` onward. With none, it tells how far the sender has got."""

    epoch: int
    first: int
    frames: list[bytes]


class Rewind(_Packet):
    """A receiver's request for every frame from batch `first` again."""

    epoch: int
    first: int


class Saved(_Packet):
    """A shard's state after a checkpoint's batch. It comes later, and until that is stored."""

    epoch: int
    batch: int
    state: State


Packet = Hello | Start | Pulse | Frames | Rewind | Saved

encode: Final = msgspec.msgpack.Encoder().encode
_decode_packet: Final = msgspec.msgpack.Decoder(Packet).decode
decode_inputs: Final = msgspec.msgpack.Decoder(Inputs).decode
decode_flags: Final = msgspec.msgpack.Decoder(Flags).decode
decode_output: Final = msgspec.msgpack.Decoder(WorkerOutput).decode


class StrayPacket(Exception):
    """Something on the bus that no process of this cluster and release would send."""


def decode_packet(data: bytes) -> Packet:
    """Decodes a packet, or raises StrayPacket."""
    try:
        packet: Packet = _decode_packet(data)
    except (msgspec.DecodeError, ValueError, RecursionError):
        raise StrayPacket("it is not a packet of this release") from None
    return packet
