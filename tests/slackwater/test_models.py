"""Model files, and the setting that names or holds one."""

import json

import pytest

from slackwater import models
from slackwater.errors import InputError
from slackwater.gateway.startup_settings import ConfiguredSettings
from slackwater.research.studies.overrides import format_settings, parse_changes
from slackwater.runtime.config import load_config
from slackwater.sequencer.core import Sequencer
from slackwater.settings import Settings

FEW = ("venues", "lots")
GOOD = {"format": 1, "name": "mine", "threshold": 0, "trees": [["venues", 1, 5, -5]]}


def chain(depth):
    return ["venues", depth, 0, chain(depth - 1)] if depth else 0


def full(depth):
    return ["contra_price_age_us", 123_456, full(depth - 1), full(depth - 1)] if depth else 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 2}, "`format`"),
        ({"name": "a\n"}, "`name`"),
        ({"name": "rules"}, "means the nine rules"),
        ({"\x1b[2J": 1}, r"unknown key `\\x1b\[2J`"),
        ({"threshold": 0.5}, "expected `int`, got `float` at `threshold`"),
        ({"code": "import os"}, "unknown key `code`"),
        ({"weights": {"symbol": 1}}, "unknown feature 'symbol'"),
        ({"weights": {"venues": 10**9}}, "<= 100000000"),
        ({"trees": [0, ["moon", 1, 0, 0]]}, "unknown feature 'moon'"),
        ({"trees": [0, ["venues", 1, 0]]}, r"`trees\[1\]`: .* nor \[feature, cut"),
        ({"trees": [["venues", 1.5, 0, 0]]}, "the cut 1.5 is no whole number"),
        ({"trees": [["venues", 1, True, 0]]}, "True is neither"),
        ({"trees": [10**10]}, "within ±1,000,000,000"),
        ({"trees": [chain(13)]}, "more than 12 splits deep"),
        ({"trees": [0] * 501}, "length <= 500"),
        ({"trees": [full(12)] * 2}, "the limit is 262,144"),
        ({"venues": ["nyse"]}, "none of the model's `venues`"),
        ({"slack": [1, 2]}, "2 numbers for 1 trees"),
    ],
)
def test_a_bad_model_is_refused_with_its_cause(change, cause):
    with pytest.raises(InputError, match=cause):
        Settings().changed({"instability_model": json.dumps(GOOD | change)})


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("fited", "rules, logistic_2016, logistic_2018, fitted"),
        ("/etc/model.json", "or a model's JSON, .* only for --set, the configuration file"),
        ('{"format": 1', "not JSON"),
        ('{"trees": ' + "[" * 100_000, "splits deep"),
        (7, "expected `str`"),
    ],
    ids=range(5),
)
def test_a_setting_that_is_no_model_is_refused(setting, cause):
    with pytest.raises(InputError, match=cause):
        Settings().changed({"instability_model": setting})


@pytest.mark.parametrize("name", models.SHIPPED)
def test_settings_hold_the_model_and_not_its_name(name):
    settings = Settings().changed({"instability_model": name})
    assert json.loads(settings.values()["instability_model"])["name"] == name
    assert Settings().changed(settings.values()) == settings


def test_a_configured_model_enters_the_journal_whole(tmp_path):
    config = tmp_path / "exchange.toml"
    config.write_text('instability_model = "fitted"')
    opening = ConfiguredSettings(load_config(config)).opening_settings(Sequencer())
    assert opening["instability_model"] == models.model_of("fitted").text()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_flag_and_the_configuration_take_a_file(tmp_path, encoding):
    path, config = tmp_path / "mine.json", tmp_path / "exchange.toml"
    path.write_text(json.dumps(GOOD, indent=2), encoding, newline="\r\n")
    config.write_text('instability_model = "mine.json"')
    changes = parse_changes([f"instability_model={path}"])
    assert json.loads(changes["instability_model"]) == GOOD
    assert load_config(config).settings == changes
    assert format_settings(changes) == "instability_model=mine"


@pytest.mark.parametrize("value", [json.dumps(GOOD), json.dumps(json.dumps(GOOD))])
def test_a_flag_takes_a_models_json_bare_or_as_a_string(value):
    assert json.loads(parse_changes([f"instability_model={value}"])["instability_model"]) == GOOD


def test_the_order_of_a_files_keys_does_not_make_another_model():
    texts = [json.dumps(GOOD | {"weights": dict.fromkeys(keys, 1)}) for keys in (FEW, FEW[::-1])]
    assert Settings().changed({"instability_model": texts[0]}) == Settings().changed(
        {"instability_model": texts[1]}
    )


def test_a_bad_file_is_named(tmp_path):
    (tmp_path / "bad.json").write_text("[]")
    for name, cause in (("bad.json", "bad model: expected `object`"), ("gone.json", "No such")):
        with pytest.raises(InputError, match=f"{name}: {cause}"):
            parse_changes([f"instability_model={tmp_path / name}"])
