"""Our data dictionary, in the XML that QuickFIX and its ports read."""

from typing import Final
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from slackwater.gateway.fix import layouts
from slackwater.gateway.fix.layouts import GROUPS, VALUES, Layout
from slackwater.gateway.fix.tags import TAGS

_MEANINGS: Final = {
    18: "i=IEX_ONLY u=ROUTER r=ROUTER_R s=ROUTER_S t=ROUTER_T f=ISO y=TRADE_AT_ISO j=D_LIMIT "
    "M=MIDPOINT_PEG R=PRIMARY_PEG d=DISCRETIONARY_PEG z=CORPORATE_PEG o=OFFSET_PEG",
    40: "1=MARKET 2=LIMIT P=PEGGED",
    47: "A=AGENCY P=PRINCIPAL R=RISKLESS_PRINCIPAL",
    54: "1=BUY 2=SELL 5=SELL_SHORT 6=SELL_SHORT_EXEMPT",
    59: "0=DAY 3=IOC 4=FOK 5=GTX 6=GTT M=SYS",
    9416: "R=RETAIL T=RETAIL_LIQUIDITY_PROVIDER",
    9500: "C=COMPOSITE M=CANCEL_REMAINING A=AON_REMAINING",
    9700: "I=IMBALANCE",
}


def dictionary_xml() -> str:
    """Every tag of FIX 4.2 and ours, and each message that either side of a session may send."""
    root = Element("fix", type="FIX", major="4", minor="2", servicepack="0")
    _add_fields(SubElement(root, "header"), layouts.HEADER)
    messages = SubElement(root, "messages")
    for msg_type, layout in (layouts.SESSION | layouts.REQUESTS | layouts.ANSWERS).items():
        category = "admin" if msg_type in layouts.SESSION else "app"
        entry = SubElement(messages, "message", name=layout.name, msgtype=msg_type, msgcat=category)
        _add_fields(entry, layout)
    _add_fields(SubElement(root, "trailer"), layouts.TRAILER, required_last=True)
    SubElement(root, "components")
    fields = SubElement(root, "fields")
    for tag, (name, kind) in sorted(TAGS.items()):
        field = SubElement(fields, "field", number=str(tag), name=name, type=kind)
        meanings = dict(entry.split("=") for entry in _MEANINGS.get(tag, "").split())
        for value in VALUES.get(tag, ""):
            SubElement(field, "value", enum=value, description=meanings.get(value, f"FIX_{value}"))
    indent(root)
    return tostring(root, encoding="unicode") + "\n"


def _add_fields(parent: Element, layout: Layout, required_last: bool = False) -> None:
    required, optional = layout.required, layout.optional
    for tag in optional + required if required_last else required + optional:
        kind = "group" if tag in GROUPS else "field"
        entry = SubElement(parent, kind, name=TAGS[tag][0], required="NY"[tag in required])
        for member in GROUPS.get(tag, ()):
            SubElement(entry, "field", name=TAGS[member][0], required="N")
