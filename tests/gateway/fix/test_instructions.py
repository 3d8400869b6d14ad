"""Tags become order fields, and no field or code of an order is left without a tag."""

import re
from xml.etree import ElementTree

import pytest

from slackwater.gateway.fix import dictionary, instructions
from slackwater.gateway.fix.instructions import FIXED_TAGS, ORDER_TAGS, read_order, read_replace
from slackwater.messages import Order, Replace
from tests.gateway.fix.wire import fields_of, order
from tests.gateway.support import assert_covers, codes_of
from tests.support import ROOT

SOURCE = "gateway/fix/instructions.py"
PLAIN = {"symbol": "ZIEXT", "id": "a", "side": "buy", "qty": 100, "price": 10_000_000}
EXAMPLES = [
    ("18=i|59=0", {}),
    ("40=1|44=|59=3", {"kind": "market", "price": None, "tif": "ioc"}),
    ("18=j|59=5", {"kind": "d_limit", "tif": "gtx"}),
    ("40=P|18=M|9416=T", {"kind": "midpoint_peg", "retail": "provider"}),
    ("40=P|18=R|9700=I", {"kind": "primary_peg", "guard": "imbalance"}),
    ("40=P|18=i d|9416=R", {"kind": "discretionary_peg", "retail": "retail"}),
    ("40=P|18=z|44=", {"kind": "corporate_peg", "price": None}),
    ("40=P|18=o|211=-0.02", {"kind": "offset_peg", "offset": -20_000}),
    ("40=P|18=P|211=-0.02", {"kind": "market_peg", "offset": -20_000}),
    ("40=1|44=|18=i|59=2", {"kind": "market", "price": None, "tif": "open"}),
    ("18=i|59=7", {"tif": "close"}),
    ("18=6", {"post_only": "slide"}),
    ("18=6|9701=C", {"post_only": "cancel"}),
    ("18=j|9701=S|9703=C", {"kind": "d_limit", "post_only": "slide", "follow_up": "cancel"}),
    ("18=j|9703=R|9702=N", {"kind": "d_limit", "follow_up": "reprice"}),
    ("40=P|18=M|9702=Y", {"kind": "midpoint_peg", "trade_now": True}),
    ("18=f|59=4", {"sweep": "iso", "tif": "fok"}),
    ("18=y|59=M", {"sweep": "trade_at", "tif": "sys"}),
    *((f"18={code}", {"routable": True}) for code in "urst"),
    ("59=6|126=19700101-00:00:01.5", {"tif": "gtt", "expires": 1_500_000_000}),
    ("54=5|114=N|65=B", {"side": "short", "symbol": "ZIEXT.B"}),
    ("54=6|114=N|38=200.00", {"side": "short_exempt", "qty": 200}),
    ("111=50|8020=10", {"max_floor": 50, "display_range": 10}),
    ("110=50|9500=C", {"min_qty": 50}),
    ("9500=M", {"min_qty_method": "cancel_remaining"}),
    ("9500=A", {"min_qty_method": "aon_remaining"}),
    ("55=ZIEXT B", {"symbol": "ZIEXT.B"}),
    ("55=ZIEXT.B", {"symbol": "ZIEXT.B"}),
    ("7928=---", {}),
    ("7928=--", {}),
    ("7928=G1", {"aiq_group": "G1"}),
    ("7928=G1N", {"aiq_group": "G1", "aiq": "cancel_newest"}),
    ("7928=G1B", {"aiq_group": "G1", "aiq": "cancel_both"}),
    ("7928=G1S", {"aiq_group": "G1", "aiq": "cancel_smallest"}),
    ("7928=G1D", {"aiq_group": "G1", "aiq": "decrement_larger"}),
]
CODE_TABLES = {
    "side": ("SIDES", 54),
    "tif": ("TIMES_IN_FORCE", 59),
    "kind": ("KINDS", None),
    "min_qty_method": ("MIN_QTY_METHODS", 9500),
    "guard": ("GUARDS", 9700),
    "sweep": ("SWEEPS", None),
    "retail": ("RETAIL_ROLES", 9416),
    "aiq": ("AIQ_MODES", None),
    "post_only": ("POST_ONLY_MODES", 9701),
    "follow_up": ("FOLLOW_UPS", 9703),
}


@pytest.mark.parametrize(("tags", "expected"), EXAMPLES)
def test_tags_become_order_fields(tags, expected):
    assert read_order(fields_of(order("a", more=tags))) == Order(**PLAIN | expected)


def test_every_order_field_has_its_tags_and_is_read():
    assert_covers(ORDER_TAGS, Order.__struct_fields__, f"ORDER_TAGS in {SOURCE}")
    shown = set(PLAIN).union(*(expected for _, expected in EXAMPLES))
    tagged = [name for name, tags in ORDER_TAGS.items() if tags]
    assert_covers(shown, tagged, f"read_order in {SOURCE}, and EXAMPLES here")


@pytest.mark.parametrize("name", [n for n in Order.__struct_fields__ if codes_of(Order, n)])
def test_every_code_of_an_order_can_be_sent(name):
    assert name in CODE_TABLES, f"add a table of `{name}` to {SOURCE}, and to CODE_TABLES here"
    table_name, tag = CODE_TABLES[name]
    table = getattr(instructions, table_name)
    assert_covers(set(table.values()) - {None}, codes_of(Order, name), f"{table_name} in {SOURCE}")
    if tag:
        missing = set("".join(table)) - set(dictionary.VALUES[tag])
        assert not missing, f"add {missing} to VALUES[{tag}] in gateway/fix/dictionary.py"


def test_the_dictionary_has_every_tag_and_instruction_that_is_read():
    where = "in gateway/fix/dictionary.py"
    for msg_type in "DG":
        layout = dictionary.REQUESTS[msg_type]
        missing = set().union(*ORDER_TAGS.values()) - {*layout.required, *layout.optional}
        assert not missing, f"add {missing} to {layout.name} {where}"
        unchecked = set().union(*ORDER_TAGS.values()) - dictionary.USED[msg_type]
        assert not unchecked, f"add {unchecked} to _USED_BY_ORDERS {where}"
    for tag, codes in (18, instructions.EXEC_INST_CODES), (40, [k[0] for k in instructions.KINDS]):
        missing = set(codes) - set(dictionary.VALUES[tag])
        assert not missing, f"add {missing} to VALUES[{tag}] {where}"


def test_every_exec_inst_of_a_kind_is_named_in_the_dictionary_and_the_rejection():
    codes = {key[1:] for key in instructions.KINDS} - {""}
    field = ElementTree.fromstring(dictionary.dictionary_xml()).find("fields/field[@number='18']")
    named = {value.get("enum") for value in field if "FIX_" not in value.get("description")}
    assert not codes - named, "add it to _MEANINGS[18] in gateway/fix/dictionary.py"
    with pytest.raises(instructions.OrderReject) as rejected:
        read_order(fields_of(order("a", more="40=P")))
    listed = set(re.findall(r"\w+", rejected.value.text))
    assert not codes - listed, f"add it to the text in _read_exec_inst in {SOURCE}"


def test_the_manual_lists_every_tag_and_exec_inst_that_is_read():
    section = (ROOT / "docs/fix.md").read_text("utf-8").split("\n## Orders")[1].split("\n#")[0]
    tags = {str(tag) for tags in ORDER_TAGS.values() for tag in tags}
    assert not tags - set(re.findall(r"\d+", section)), "add it to Orders in docs/fix.md"
    codes = set(instructions.EXEC_INST_CODES)
    assert not codes - set(re.findall(r"`(\w)`", section)), "add it to Orders in docs/fix.md"


def test_a_replace_either_changes_a_field_or_refuses_to():
    changeable = set(Replace.__struct_fields__) - {"symbol", "id", "user", "time"}
    for name in ORDER_TAGS.keys() - changeable - {"id"}:
        ignored = set(ORDER_TAGS[name]) - set(FIXED_TAGS)
        assert not ignored, f"a replace would ignore {ignored}: add it to _NOT_ECHOED in {SOURCE}"
    for name in changeable:
        replace, _ = read_replace({11: "b", ORDER_TAGS[name][0]: "7"}, "ZIEXT", "a")
        assert getattr(replace, name) is not None, f"read `{name}` in read_replace in {SOURCE}"
