import pytest

from slackwater.errors import InputError
from slackwater.runtime.config import load_config, token_digest


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **overrides):
        (tmp_path / "c.toml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "c.toml", **overrides)

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_settings_stand_at_the_top_or_in_their_table(load, encoding):
    config = load(
        "speed_bump_us = 0\r\nshards = 2\r\n[settings]\r\nseed = 3\r\n", encoding, shards=3
    )
    assert (config.settings, config.shards) == ({"speed_bump_us": 0, "seed": 3}, 3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("shard = 2", "unknown key `shard`"),
        ("[ports]\nnativ = 1", "unknown key `nativ`"),
        ("[settings]\nbump = 1", "unknown key `bump`"),
        ("speed_bump_us = -1", "speed_bump_us"),
        ("shards = 0", "shards"),
        ("\nshards = ", "line 2"),
        ("shards = 2\n[placement]\nABC = 2", "shard 2 of 2"),
        ('host = "0.0.0.0"', "must have tokens"),
        ('metrics_host = "::"', "must have tokens"),
        ('[users.a]\nrole = "feed"', "needs one of"),
        ('[bus]\ngateway = "tcp://192.0.2.1:7000"', "`key` must be set"),
        ('[bus]\ngateway = "udp://127.0.0.1:7000"', "not an address"),
        ('[bus]\nkey = "hunter2"', "64 hex digits"),
    ],
)
def test_a_mistake_is_named_on_one_line(load, text, words):
    with pytest.raises(InputError) as caught:
        load(text)
    assert "c.toml" in str(caught.value) and words in str(caught.value)
    assert "\n" not in str(caught.value) and "hunter2" not in str(caught.value)


def test_tokens_give_roles(load):
    config = load(
        f'[users.a]\ntoken = "x"\n[users.b]\nrole = "feed"\ntoken_sha256 = "{token_digest("y")}"'
    )
    tries = [("a", "x"), ("b", "y"), ("a", "y"), ("b", token_digest("y")), ("c", "x"), ("c", "")]
    assert [config.role_of(*t) for t in tries] == ["member", "feed", None, None, None, None]
