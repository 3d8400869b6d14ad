"""The one optional TOML file. docs/configuration.md is its manual. Not part of the public library.

An unknown key is an error, and so is an address beyond loopback with no credentials to guard it.
"""

import hashlib
import hmac
import ipaddress
import os
import re
import ssl
import tomllib
from pathlib import Path
from typing import Annotated, Any, Final, Literal
from zoneinfo import ZoneInfo

import msgspec
from msgspec import Meta, Struct, field

from slackwater.calendars import NYSE
from slackwater.errors import InputError
from slackwater.messages import Id, Ticker
from slackwater.models import with_file_read
from slackwater.native import Role
from slackwater.runtime.folder import MANAGED_FOLDERS
from slackwater.settings import Settings, plain_words, with_tables_as_text
from slackwater.textfile import read_text

MAX_SHARDS: Final = 64
Port = Annotated[int, Meta(ge=1, le=65535)]
Positive = Annotated[int, Meta(ge=1, le=2**62)]
Seconds = Annotated[float, Meta(gt=0, le=86_400)]

_METRICS_OFFSETS: Final = {
    "gateway": 0,
    "signals": 1,
    "marketdata": 2,
    "console": 3,
    "supervisor": 4,
}
_FIRST_SHARD_OFFSET: Final = 10


class _Table(Struct, forbid_unknown_fields=True, kw_only=True):
    pass


class Ports(_Table):
    """Where the cluster listens. `metrics` starts a run of ports, one for each process."""

    native: Port = 9000
    fix: Port = 9878
    feed: Port = 9001
    gap_fill: Port = 9002
    gap_fill_udp: Port | None = None
    console: Port = 8000
    metrics: Annotated[int, Meta(ge=1, le=65_400)] = 9400

    def metrics_of(self, process: str) -> int:
        """The port of a process, named as in cluster.json, or of `supervisor`."""
        if process.startswith("shard-"):
            return self.metrics + _FIRST_SHARD_OFFSET + int(process.removeprefix("shard-"))
        return self.metrics + _METRICS_OFFSETS[process]


class Bus(_Table):
    """The addresses of the gateway, the signals and market data. By default, ipc sockets."""

    gateway: str = ""
    signals: str = ""
    marketdata: str = ""
    key: str = ""  # the CurveZMQ secret key that all processes share


class Limits(_Table):
    """The limits on a gateway's clients. Limits that change results are in `Settings`."""

    connections: Positive = 1500  # one member's share of them is just over 1,000
    logon_seconds: Seconds = 10
    messages_per_second: Positive = 2_000_000  # for each user, with bursts of a second's worth
    unread_bytes: Positive = 64 << 20  # for each user, over all its connections


class User(_Table):
    """A user's role and credential. Exactly one of the three kinds of token is given."""

    role: Role = "member"
    token: str = ""
    token_sha256: Annotated[str, Meta(pattern=r"\A([0-9a-fA-F]{64})?\Z")] = ""
    token_env: str = ""  # a variable, which `load_config` turns into `token_sha256`

    def accepts(self, token: str) -> bool:
        """Whether this is the user's token, found in constant time."""
        expected = self.token_sha256.lower() or token_digest(self.token)
        return hmac.compare_digest(token_digest(token), expected)


class Tls(_Table):
    """The PEM files that secure the native and FIX ports."""

    certificate: str
    key: str

    def server_context(self) -> ssl.SSLContext:
        """Returns the servers' TLS context. Raises InputError if the files do not load."""
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        try:
            context.load_cert_chain(self.certificate, self.key, password="")
        except OSError as error:
            raise InputError(
                f"[tls]: cannot load {self.certificate} and its key: {error}"
            ) from None
        return context


CompId = Annotated[str, Meta(pattern=r"\A[ -~]{1,64}\Z")]
TimePrecision = Literal["milli", "micro", "nano"]


class Fix(_Table):
    """The FIX acceptor. A session is named by the member's SenderCompID, which is its user."""

    comp_id: CompId = "IEXG"
    sending_time_tolerance_seconds: Annotated[int, Meta(ge=0, le=86_400)] = 120  # 0: unchecked
    max_sessions: Positive = 10_000
    cancel_on_disconnect: list[CompId] = []  # unless their logon says otherwise
    drop_copies: dict[CompId, list[CompId]] = {}  # each gets the executions of these users
    trade_breaks: list[CompId] = []  # the sessions that are told of breaks, with 35=UCC
    start_time: str = ""  # of the FIX day, as HH:MM:SS; or "never"
    end_time: str = ""  # by default the next `start_time`
    time_zone: str = "UTC"
    max_cl_ord_id_length: Annotated[int, Meta(ge=20, le=64)] = 20
    time_precision: TimePrecision = "milli"
    time_precisions: dict[CompId, TimePrecision] = {}  # for the sessions that differ
    strict: bool = False  # refuse what IEX refuses
    session_messages_per_second: Positive = 10_000  # all but requests, for each session

    def decimals_of(self, session: str) -> int:
        """Returns how many decimals of a second a session's times have."""
        precision = self.time_precisions.get(session, self.time_precision)
        return {"milli": 3, "micro": 6, "nano": 9}[precision]

    def check(self) -> None:
        """Raises InputError for a schedule that cannot be meant, or keys that contradict."""
        is_daily = self.start_time not in ("", "never")
        if not is_daily and (self.end_time or self.time_zone != "UTC"):
            raise InputError("[fix] `end_time` and `time_zone` need a time in `start_time`")
        for key, text in (("start_time", self.start_time), ("end_time", self.end_time)):
            if is_daily and not re.fullmatch(r"(([01][0-9]|2[0-3])(:[0-5][0-9]){2})?", text):
                raise InputError(f'[fix] `{key}` is not a time such as "17:30:00"')
        try:
            ZoneInfo(self.time_zone)
        except (KeyError, ValueError, OSError):
            raise InputError('[fix] `time_zone` is not one such as "America/New_York"') from None
        if self.strict and self.max_cl_ord_id_length > 20:
            raise InputError("[fix] `strict` keeps `max_cl_ord_id_length` at IEX's 20")

    @property
    def tolerance_ns(self) -> int:
        """How far a SendingTime may be from the real clock."""
        return self.sending_time_tolerance_seconds * 1_000_000_000


class Feeds(_Table):
    """Market data. By default TOPS and DEEP go to loopback, at ports `feed` and `gap_fill`."""

    tops: Annotated[list[str], Meta(max_length=16)] | None = None  # UDP destinations
    deep: Annotated[list[str], Meta(max_length=16)] | None = None
    deep_plus: Annotated[list[str], Meta(max_length=16)] | None = None  # this turns DEEP+ on
    multicast_interface: str = "127.0.0.1"
    multicast_ttl: Annotated[int, Meta(ge=0, le=255)] = 1
    gap_fill_host: str = "127.0.0.1"  # gap fill has no logon, so it never follows `host`
    gap_fill_messages: Annotated[int, Meta(ge=10_000, le=1_000_000_000)] = 500_000
    resume_bytes: Annotated[int, Meta(ge=1 << 16, le=1 << 40)] = 32 << 20
    record: str = ""  # a folder for pcap files, relative to the data folder

    def check(self) -> None:
        """Raises InputError for an address that cannot be meant."""
        for destination in [*(self.tops or []), *(self.deep or []), *(self.deep_plus or [])]:
            match = re.fullmatch(r"[\w.-]+:(\d{1,5})", destination, re.ASCII)
            if not match or not 0 < int(match[1]) < 65536:
                raise InputError(
                    f"[feeds]: {destination!r} is not an IPv4 destination such as 239.1.1.1:10378"
                )
        try:
            ipaddress.IPv4Address(self.multicast_interface)
        except ValueError:
            raise InputError("[feeds] `multicast_interface` is not an IPv4 address") from None
        if not self.gap_fill_host:
            raise InputError('[feeds] `gap_fill_host` is empty; "0.0.0.0" opens it to all')
        if "\0" in self.record:
            raise InputError("[feeds] `record` is not the name of a folder")


class Retention(_Table):
    """How history is kept. With neither limit, none of it is removed."""

    max_age_days: Annotated[int, Meta(ge=1, le=36_500)] | None = None
    max_bytes: Annotated[int, Meta(ge=1 << 20, le=2**62)] | None = None
    archive: str = ""  # a folder for what is trimmed, relative to the data folder
    compress: bool = True
    base_bytes: Annotated[int, Meta(ge=1 << 12, le=2**62)] = 64 << 20
    warn_free_percent: Annotated[int, Meta(ge=0, le=100)] = 10

    def check(self) -> None:
        """Raises InputError for an archive that cannot be meant."""
        if not self.archive:
            return
        if self.max_age_days is None and self.max_bytes is None:
            raise InputError("[retention] `archive` needs `max_age_days` or `max_bytes`")
        if "\0" in self.archive or not self.archive.strip():
            raise InputError("[retention] `archive` is not the name of a folder")
        if (first := os.path.normpath(self.archive).split(os.sep)[0]) in MANAGED_FOLDERS:
            raise InputError(f"[retention] `archive` cannot lie in the data folder's {first}/")


class Replication(_Table):
    """The NATS servers that keep the journal of all clusters with this `name`."""

    servers: Annotated[list[str], Meta(min_length=1)]
    name: Annotated[str, Meta(pattern=r"\A[A-Za-z0-9_-]{1,64}\Z")]
    lease_seconds: Annotated[float, Meta(ge=0.5, le=3600)] = 1.5
    step_down_seconds: Seconds = 10
    monitors: list[str] = []  # the servers' HTTP monitoring addresses
    user: str = ""
    password_env: str = ""  # secrets are named here, and read only by the gateway
    token_env: str = ""
    ca: str = ""
    certificate: str = ""
    key: str = ""

    def check(self) -> None:
        """Raises InputError for keys that cannot be meant. No error repeats an address's secret."""
        host_and_port = r"(\[[0-9a-fA-F:.]+\]|[\w.-]+):(\d{1,5})"
        for index, server in enumerate(self.servers):
            match = re.fullmatch(rf"(nats://|tls://)?{host_and_port}", server, re.ASCII)
            if not match or not 0 < int(match[3]) < 65536:
                raise InputError(
                    f"[replication]: server {index + 1} is not an address such as "
                    "nats://10.0.0.1:4222; credentials go in `user`, `password_env` or `token_env`"
                )
            if not (is_loopback(match[2]) or self.user or self.token_env or self.certificate):
                raise InputError(
                    f"[replication]: {server} is beyond loopback, so it needs `user`, `token_env` "
                    "or `certificate`"
                )
            self.servers[index] = server if match[1] else f"nats://{server}"
        if not all(re.fullmatch(f"https?://{host_and_port}", url) for url in self.monitors):
            raise InputError("[replication] `monitors` are addresses such as http://10.0.0.1:8222")
        if bool(self.user) != bool(self.password_env):
            raise InputError("[replication] `user` and `password_env` go together")
        if self.key and not self.certificate:
            raise InputError("[replication] `key` needs `certificate`")


def _default_shards() -> int:
    """Returns one shard a CPU core, up to 4, less a core each for the gateway and market data."""
    return max(1, min(4, (os.cpu_count() or 1) - 2))


class Config(_Table):
    """The whole file. The keys of `Settings` may stand at its top, and end up in `settings`."""

    shards: Annotated[int, Meta(ge=1, le=MAX_SHARDS)] = field(default_factory=_default_shards)
    cores: list[Annotated[int, Meta(ge=0, le=4095)]] | None = None  # empty: do not pin
    placement: dict[Ticker, Annotated[int, Meta(ge=0)]] = {}
    clock: Literal["wall", "tape"] = "wall"
    durability: Literal["sync", "risk-power-loss"] = "sync"
    checkpoint_messages: Annotated[int, Meta(ge=100, le=100_000_000)] = 250_000
    stop_timeout_seconds: Seconds = 60
    allow_reset: bool = False  # with no users, a reset is always allowed
    log_format: Literal["text", "json"] = "text"
    host: str = "127.0.0.1"
    metrics_host: str = "127.0.0.1"
    ports: Ports = field(default_factory=Ports)
    bus: Bus = field(default_factory=Bus)
    limits: Limits = field(default_factory=Limits)
    users: dict[Id, User] = {}
    tls: Tls | None = None
    fix: Fix = field(default_factory=Fix)
    feeds: Feeds = field(default_factory=Feeds)
    retention: Retention = field(default_factory=Retention)
    replication: Replication | None = None
    settings: dict[str, Any] = {}

    def role_of(self, user: str, token: str) -> Role | None:
        """Returns a user's highest role, or None for a wrong name or token.

        With no users configured, anyone may take any role.
        """
        if not self.users:
            return "operator"
        known = self.users.get(user)
        accepted = (known or _NOBODY).accepts(token)
        return known.role if known and accepted else None


_NOBODY: Final = User(token_sha256="0" * 64)


def token_digest(token: str) -> str:
    """Returns a token's digest, as `token_sha256` holds it."""
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach an address."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def load_config(path: Path | None = None, **overrides: object) -> Config:
    """Reads the file, if any, and applies the overrides. An override of None is ignored."""
    try:
        table = tomllib.loads(read_text(path) + "\n") if path else {}
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not TOML: {error}") from None
    table.update({key: value for key, value in overrides.items() if value is not None})
    try:
        config = _build(table, path.parent if path else Path())
        _check(config)
        _read_tokens(config)
    except InputError as error:
        raise InputError(f"{path}: {error}" if path else str(error)) from None
    if path and config.tls:
        config.tls.certificate = str(path.parent.resolve() / config.tls.certificate)
        config.tls.key = str(path.parent.resolve() / config.tls.key)
    for key in ("ca", "certificate", "key") if config.replication else ():
        if path and (name := getattr(config.replication, key)):
            setattr(config.replication, key, str(path.parent.resolve() / name))
    return config


def _build(table: dict[str, Any], folder: Path) -> Config:
    settings = {key: table.pop(key) for key in Settings.__struct_fields__ if key in table}
    try:
        config = msgspec.convert(table, Config)
    except msgspec.ValidationError as error:
        raise InputError(plain_words(error)) from None
    for key in settings.keys() & config.settings.keys():
        raise InputError(f"`{key}` is given both at the top and under [settings]")
    config.settings.update(settings)
    if config.feeds.deep_plus is not None:
        config.settings.setdefault("deep_plus", True)
    config.settings = with_tables_as_text(with_file_read(config.settings, folder))
    # Only the gateway looks the real calendar up, and only for a folder that lacks it.
    Settings().changed({k: v for k, v in config.settings.items() if (k, v) != ("schedule", NYSE)})
    return config


def _read_tokens(config: Config) -> None:
    for name, user in config.users.items():
        if user.token_env:
            if not (token := os.environ.get(user.token_env)):
                raise InputError(f"[users.{name}]: the variable that `token_env` names is not set")
            user.token_sha256, user.token_env = token_digest(token), ""


def _check(config: Config) -> None:
    for symbol, shard in config.placement.items():
        if shard >= config.shards:
            raise InputError(f"[placement] puts {symbol} on shard {shard} of {config.shards}")
    for name, user in config.users.items():
        if sum(map(bool, (user.token, user.token_sha256, user.token_env))) != 1:
            raise InputError(f"[users.{name}] needs one of `token`, `token_sha256` and `token_env`")
    for key, host in (("host", config.host), ("metrics_host", config.metrics_host)):
        if not is_loopback(host) and not config.users:
            raise InputError(f"`{key}` is {host!r}: beyond loopback, [users] must have tokens")
    _check_bus(config.bus)
    _check_fix(config)
    config.feeds.check()
    config.retention.check()
    if config.replication:
        config.replication.check()
        if config.durability != "sync":
            raise InputError('[replication] needs `durability` to be "sync"')


def _check_fix(config: Config) -> None:
    config.fix.check()
    copies = config.fix.drop_copies
    copied = [user for users in copies.values() for user in users]
    for name in copies.keys() & copied:
        raise InputError(f"[fix.drop_copies]: {name} is a drop copy, so it has no orders to copy")
    chosen = (*config.fix.cancel_on_disconnect, *config.fix.trade_breaks)
    for name in (*copies, *copied, *chosen, *config.fix.time_precisions):
        if config.users and name not in config.users:
            raise InputError(f"[fix] names {name}, who is not under [users]")


def _check_bus(bus: Bus) -> None:
    if bus.key and not re.fullmatch(r"[0-9a-fA-F]{64}", bus.key):
        raise InputError("[bus] `key` is not 64 hex digits; `slackwater keys bus` makes one")
    for address in filter(None, (bus.gateway, bus.signals, bus.marketdata)):
        tcp = re.fullmatch(r"tcp://([\w.:\[\]-]+):(\d{1,5})", address, re.ASCII)
        if not tcp or not 0 < int(tcp[2]) < 65536:
            raise InputError(f"[bus]: {address!r} is not an address such as tcp://10.0.0.1:7000")
        if not is_loopback(tcp[1]) and not bus.key:
            raise InputError(f"[bus]: {address} is beyond loopback, so `key` must be set")
