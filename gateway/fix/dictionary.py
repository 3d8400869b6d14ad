"""The data dictionary: every tag, the tags of each message, and the values of each tag.

The inbound checks and the XML that QuickFIX reads both come from these tables. A layout lists every
tag that FIX 4.2 gives the message, and then ours. Its `required` tags are those that the acceptor
insists on, or always sends: fewer than FIX asks of a member where we do not use the tag.
"""

from typing import Final, NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

_STANDARD: Final = {
    "AMT": """
        12=Commission 118=NetMoney 119=SettlCurrAmt 137=MiscFeeAmt 154=AllocNetMoney
        159=AccruedInterestAmt 381=GrossTradeAmt 396=SideValue1 397=SideValue2 404=LiquidityValue
        406=FairValue 408=ValueOfFutures 412=OutMainCntryUIndex
    """,
    "BOOLEAN": """
        43=PossDupFlag 97=PossResend 113=ReportToExch 114=LocateReqd 121=ForexReq 123=GapFillFlag
        130=IOINaturalFlag 141=ResetSeqNumFlag 208=NotifyBrokerOfCredit 266=AggregatedBook
        325=UnsolicitedIndicator 328=InViewOfCommon 329=DueToRelated 377=SolicitedFlag
        411=ExchangeForPhysical
    """,
    "CHAR": """
        4=AdvSide 13=CommType 20=ExecTransType 21=HandlInst 24=IOIOthSvc 25=IOIQltyInd
        28=IOITransType 29=LastCapacity 39=OrdStatus 40=OrdType 47=Rule80A 54=Side 59=TimeInForce
        61=Urgency 63=SettlmntTyp 71=AllocTransType 77=OpenClose 81=ProcessCode 94=EmailType
        104=IOIQualifier 125=CxlType 127=DKReason 139=MiscFeeType 150=ExecType
        156=SettlCurrFxRateCalc 160=SettlInstMode 163=SettlInstTransType 165=SettlInstSource
        206=OptAttribute 219=Benchmark 263=SubscriptionRequestType 269=MDEntryType 274=TickDirection
        279=MDUpdateAction 281=MDReqRejReason 285=DeleteReason 286=OpenCloseSettleFlag
        291=FinancialStatus 292=CorporateAction 317=UnderlyingOptAttribute 327=HaltReasonChar
        374=BidRequestTransType 385=MsgDirection 388=DiscretionInst 418=TradeType 419=BasisPxType
        433=ListExecInstType 434=CxlRejResponseTo 442=MultiLegReportingType
    """,
    "CURRENCY": "15=Currency 120=SettlCurrency 138=MiscFeeCurr 318=UnderlyingCurrency",
    "DATA": """
        89=Signature 91=SecureData 96=RawData 213=XmlData 349=EncodedIssuer 351=EncodedSecurityDesc
        353=EncodedListExecInst 355=EncodedText 357=EncodedSubject 359=EncodedHeadline
        361=EncodedAllocText 363=EncodedUnderlyingIssuer 365=EncodedUnderlyingSecurityDesc
        446=EncodedListStatusText
    """,
    "DAYOFMONTH": "205=MaturityDay 314=UnderlyingMaturityDay",
    "EXCHANGE": """
        30=LastMkt 100=ExDestination 207=SecurityExchange 275=MDMkt 308=UnderlyingSecurityExchange
    """,
    "FLOAT": """
        155=SettlCurrFxRate 158=AccruedInterestRate 223=CouponRate 231=ContractMultiplier
        402=LiquidityPctLow 403=LiquidityPctHigh 405=EFPTrackingError 407=OutsideIndexPct
        410=WtAverageLiquidity 413=CrossPercent 435=UnderlyingCouponRate
        436=UnderlyingContractMultiplier
    """,
    "INT": """
        7=BeginSeqNo 9=BodyLength 16=EndSeqNo 33=LinesOfText 34=MsgSeqNum 36=NewSeqNo 45=RefSeqNum
        67=ListSeqNo 68=TotNoOrders 73=NoOrders 74=AvgPrxPrecision 78=NoAllocs 82=NoRpts 83=RptSeq
        85=NoDlvyInst 87=AllocStatus 88=AllocRejCode 98=EncryptMethod 102=CxlRejReason
        103=OrdRejReason 108=HeartBtInt 124=NoExecs 136=NoMiscFees 146=NoRelatedSym
        157=NumDaysInterest 169=StandInstDbType 172=SettlDeliveryType 197=AllocLinkType
        199=NoIOIQualifiers 201=PutOrCall 203=CoveredOrUncovered 204=CustomerOrFirm
        209=AllocHandlInst 215=NoRoutingIDs 216=RoutingType 264=MarketDepth 265=MDUpdateType
        267=NoMDEntryTypes 268=NoMDEntries 287=SellerDays 290=MDEntryPositionNo 295=NoQuoteEntries
        296=NoQuoteSets 297=QuoteAckStatus 298=QuoteCancelType 300=QuoteRejectReason
        301=QuoteResponseLevel 303=QuoteRequestType 304=TotQuoteEntries 315=UnderlyingPutOrCall
        321=SecurityRequestType 323=SecurityResponseType 326=SecurityTradingStatus 334=Adjustment
        338=TradSesMethod 339=TradSesMode 340=TradSesStatus 346=NumberOfOrders
        368=QuoteEntryRejectReason 369=LastMsgSeqNumProcessed 371=RefTagID 373=SessionRejectReason
        378=ExecRestatementReason 380=BusinessRejectReason 382=NoContraBrokers 383=MaxMessageSize
        384=NoMsgTypes 386=NoTradingSessions 393=TotalNumSecurities 394=BidType 395=NumTickets
        398=NoBidDescriptors 399=BidDescriptorType 401=SideValueInd 409=LiquidityIndType
        414=ProgRptReqs 415=ProgPeriodInterval 416=IncTaxInd 417=NumBidders 420=NoBidComponents
        422=TotNoStrikes 423=PriceType 427=GTBookingInst 428=NoStrikes 429=ListStatusType
        430=NetGrossInd 431=ListOrderStatus 441=LiquidityNumSecurities
    """,
    "LENGTH": """
        90=SecureDataLen 93=SignatureLength 95=RawDataLength 212=XmlDataLen 348=EncodedIssuerLen
        350=EncodedSecurityDescLen 352=EncodedListExecInstLen 354=EncodedTextLen
        356=EncodedSubjectLen 358=EncodedHeadlineLen 360=EncodedAllocTextLen
        362=EncodedUnderlyingIssuerLen 364=EncodedUnderlyingSecurityDescLen
        445=EncodedListStatusTextLen
    """,
    "LOCALMKTDATE": "51=SendingDate 64=FutSettDate 75=TradeDate 193=FutSettDate2 432=ExpireDate",
    "MONTHYEAR": "200=MaturityMonthYear 313=UnderlyingMaturityMonthYear",
    "MULTIPLEVALUESTRING": "18=ExecInst 276=QuoteCondition 277=TradeCondition",
    "PRICE": """
        6=AvgPx 31=LastPx 44=Price 99=StopPx 132=BidPx 133=OfferPx 140=PrevClosePx 153=AllocAvgPx
        188=BidSpotRate 190=OfferSpotRate 194=LastSpotRate 202=StrikePrice 270=MDEntryPx
        316=UnderlyingStrikePrice 332=HighPx 333=LowPx 366=AllocPrice 426=DayAvgPx
    """,
    "PRICEOFFSET": """
        189=BidForwardPoints 191=OfferForwardPoints 195=LastForwardPoints 211=PegDifference
        218=SpreadToBenchmark 389=DiscretionOffset
    """,
    "QTY": """
        14=CumQty 32=LastShares 38=OrderQty 53=Shares 80=AllocShares 84=CxlQty 110=MinQty
        111=MaxFloor 134=BidSize 135=OfferSize 151=LeavesQty 152=CashOrderQty 192=OrderQty2
        210=MaxShow 271=MDEntrySize 293=DefBidSize 294=DefOfferSize 319=RatioQty 330=BuyVolume
        331=SellVolume 387=TotalVolumeTraded 424=DayOrderQty 425=DayCumQty 437=ContraTradeQty
    """,
    "STRING": """
        1=Account 2=AdvId 3=AdvRefID 5=AdvTransType 8=BeginString 10=CheckSum 11=ClOrdID 17=ExecID
        19=ExecRefID 22=IDSource 23=IOIid 26=IOIRefID 27=IOIShares 35=MsgType 37=OrderID
        41=OrigClOrdID 46=RelatdSym 48=SecurityID 49=SenderCompID 50=SenderSubID 55=Symbol
        56=TargetCompID 57=TargetSubID 58=Text 65=SymbolSfx 66=ListID 69=ListExecInst 70=AllocID
        72=RefAllocID 76=ExecBroker 79=AllocAccount 86=DlvyInst 92=BrokerOfCredit 105=WaveNo
        106=Issuer 107=SecurityDesc 109=ClientID 112=TestReqID 115=OnBehalfOfCompID
        116=OnBehalfOfSubID 117=QuoteID 128=DeliverToCompID 129=DeliverToSubID 131=QuoteReqID
        142=SenderLocationID 143=TargetLocationID 144=OnBehalfOfLocationID 145=DeliverToLocationID
        147=Subject 148=Headline 149=URLLink 161=AllocText 162=SettlInstID 164=EmailThreadID
        166=SettlLocation 167=SecurityType 170=StandInstDbName 171=StandInstDbID
        173=SettlDepositoryCode 174=SettlBrkrCode 175=SettlInstCode 176=SecuritySettlAgentName
        177=SecuritySettlAgentCode 178=SecuritySettlAgentAcctNum 179=SecuritySettlAgentAcctName
        180=SecuritySettlAgentContactName 181=SecuritySettlAgentContactPhone 182=CashSettlAgentName
        183=CashSettlAgentCode 184=CashSettlAgentAcctNum 185=CashSettlAgentAcctName
        186=CashSettlAgentContactName 187=CashSettlAgentContactPhone 196=AllocLinkID
        198=SecondaryOrderID 214=SettlInstRefID 217=RoutingID 262=MDReqID 278=MDEntryID
        280=MDEntryRefID 282=MDEntryOriginator 283=LocationID 284=DeskID 288=MDEntryBuyer
        289=MDEntrySeller 299=QuoteEntryID 302=QuoteSetID 305=UnderlyingIDSource
        306=UnderlyingIssuer 307=UnderlyingSecurityDesc 309=UnderlyingSecurityID
        310=UnderlyingSecurityType 311=UnderlyingSymbol 312=UnderlyingSymbolSfx 320=SecurityReqID
        322=SecurityResponseID 324=SecurityStatusReqID 335=TradSesReqID 336=TradingSessionID
        337=ContraTrader 347=MessageEncoding 372=RefMsgType 375=ContraBroker 376=ComplianceID
        379=BusinessRejectRefID 390=BidID 391=ClientBidID 392=ListName 400=BidDescriptor 421=Country
        439=ClearingFirm 440=ClearingAccount 444=ListStatusText
    """,
    "UTCDATE": "272=MDEntryDate",
    "UTCTIMEONLY": "273=MDEntryTime",
    "UTCTIMESTAMP": """
        42=OrigTime 52=SendingTime 60=TransactTime 62=ValidUntilTime 122=OrigSendingTime
        126=ExpireTime 168=EffectiveTime 341=TradSesStartTime 342=TradSesOpenTime
        343=TradSesPreCloseTime 344=TradSesCloseTime 345=TradSesEndTime 367=QuoteSetValidUntilTime
        370=OnBehalfOfSendingTime 438=ContraTradeTime 443=StrikeTime
    """,
}

_ADDED: Final = {
    "BOOLEAN": "8013=CancelOnDisconnect 9702=TradeNow",
    "CHAR": "9416=ExtendedExecInst 9500=MinQtyInstruction 9700=SignalChoice 9701=PostOnly "
    "9703=FollowUp",
    "INT": "851=LastLiquidityInd",
    "PRICE": "9690=AdjustedLimit",
    "QTY": "8020=DisplayRange",
    "STRING": "553=Username 554=Password 7928=SelfTradePreventionID 9730=TradeLiquidityIndicator",
}

TAGS: Final[dict[int, tuple[str, str]]] = {
    int(entry.partition("=")[0]): (entry.partition("=")[2], kind)
    for table in (_STANDARD, _ADDED)
    for kind, entries in table.items()
    for entry in entries.split()
}
"""The name and type of each tag."""

ADDED_TAGS: Final = frozenset(
    int(entry.partition("=")[0]) for entries in _ADDED.values() for entry in entries.split()
)
"""The tags that a stock FIX 4.2 dictionary lacks."""

SECRET_TAGS: Final = frozenset((89, 91, 96, 554, 925, 1402, 1404))
"""The tags of signatures, tokens and passwords, in FIX 4.2 and later. No log has their values."""

UNSUPPORTED: Final[dict[int, tuple[str, tuple[str, ...]]]] = {
    15: ("Currency", ("USD",)),
    120: ("SettlCurrency", ("USD",)),
    167: ("SecurityType", ("CS", "PS")),
    168: ("EffectiveTime", ()),
    200: ("MaturityMonthYear", ()),
    201: ("PutOrCall", ()),
    202: ("StrikePrice", ()),
    205: ("MaturityDay", ()),
    206: ("OptAttribute", ()),
    210: ("MaxShow", ()),
    231: ("ContractMultiplier", ("1", "1.0")),
    541: ("MaturityDate", ()),
    555: ("NoLegs", ("0",)),
}
"""The tags that would change what an order means: each one's name, and its harmless values."""


def describe_tag(tag: int) -> str:
    """Returns a tag as people read it, such as `Side (54)`."""
    return f"{TAGS[tag][0]} ({tag})" if tag in TAGS else f"tag {tag}"


class Layout(NamedTuple):
    """The tags of one message type. A tag that is in `GROUPS` brings its members with it."""

    name: str
    required: tuple[int, ...]
    optional: tuple[int, ...]


def _layout(name: str, required: str, *optional: str) -> Layout:
    needed = tuple(map(int, required.split()))
    others = (tag for tag in map(int, " ".join(optional).split()) if tag not in needed)
    return Layout(name, needed, tuple(others))


HEADER: Final = _layout(
    "header", "8 9 35 49 56 34 52", "43 50 57 90 91 97 115 116 122 128 129 142 143 144 145",
    "212 213 347 369 370",
)  # fmt: skip
TRAILER: Final = _layout("trailer", "10", "93 89")

GROUPS: Final = {78: (79, 80), 382: (375, 337, 437, 438), 384: (372, 385), 386: (336,)}
"""The members of each repeating group, by its count."""

_TEXT: Final = "58 354 355"
_INSTRUMENT: Final = "22 48 55 65 106 107 167 200 201 202 205 206 207 223 231 348 349 350 351"
_ORDER: Final = (
    "1 12 13 15 18 21 38 40 44 47 54 59 60 63 64 76 77 99 109 110 111 120 126 152 168 192 193 210 "
    "211 376 377 388 389 427 432 439 440"
)
_ENTRY: Final = "78 100 114 121 203 204 386 7928 8020 9416 9500 9700 9701 9702 9703"
_FILL: Final = "29 30 31 32 119 155 156 194 195 336 381 382 424 425 426 851 9730"

SESSION: Final = {
    "0": _layout("Heartbeat", "", "112"),
    "1": _layout("TestRequest", "112"),
    "2": _layout("ResendRequest", "7 16"),
    "3": _layout("Reject", "45", "371 372 373", _TEXT),
    "4": _layout("SequenceReset", "36", "123"),
    "5": _layout("Logout", "", _TEXT),
    "A": _layout("Logon", "98 108", "95 96 141 383 384 553 554 8013"),
}
REQUESTS: Final = {
    "D": _layout(
        "NewOrderSingle", "11 55 54 38 40", _INSTRUMENT, _ORDER, _ENTRY, "23 81 117 140", _TEXT
    ),
    "F": _layout(
        "OrderCancelRequest", "11 41", _INSTRUMENT, "1 37 38 54 60 66 76 109 152 376 377", _TEXT
    ),
    "G": _layout("OrderCancelReplaceRequest", "11 41", _INSTRUMENT, _ORDER, _ENTRY, "37 66", _TEXT),
    "H": _layout("OrderStatusRequest", "11 55 54", _INSTRUMENT, "1 37 76 109"),
}
ANSWERS: Final = {
    "8": _layout(
        "ExecutionReport", "37 11 17 20 150 39 55 54 151 14 6", _INSTRUMENT, _ORDER, _FILL,
        "19 41 66 75 103 113 198 378 442 9416 9690", _TEXT,
    ),
    "9": _layout("OrderCancelReject", "37 11 41 39 434", "1 60 66 76 102 109 198", _TEXT),
    "j": _layout("BusinessMessageReject", "372 380", "45 379", _TEXT),
    "UCC": _layout(
        "TradeBreak", "17 19 20 11 37 55 54 31 32 60", "1 12 13 42 65 109 382 9730", _TEXT
    ),
}  # fmt: skip

_ORDER_ADDITIONS: Final = ADDED_TAGS.intersection(REQUESTS["D"].optional)
_USED_BY_ORDERS: Final = "1 11 18 38 40 44 47 54 55 59 65 110 111 114 126 211 " + " ".join(
    map(str, _ORDER_ADDITIONS)
)
_USED_IN_HEADER: Final = "8 9 10 34 35 43 49 50 52 56 57 97 115 116 122 128 129 142 143 144 145"
USED: Final = {
    msg_type: frozenset(map(int, f"{_USED_IN_HEADER} {tags}".split()))
    for msg_type, tags in {
        "5": "",
        "A": "95 96 98 108 141 554 8013",
        "D": _USED_BY_ORDERS,
        "F": "11 41 54 55 65",
        "G": f"41 {_USED_BY_ORDERS}",
        "H": "11 54 55 65",
    }.items()
}
"""The tags that we act on, for each message type in which every other tag is ignored."""

MESSAGE_TYPES: Final = frozenset("0123456789ABCDEFGHJKLMNPQRSTVWXYZabcdefghijklm")
"""All of FIX 4.2. A type that starts with U is a private one, and valid too."""

VALUES: Final = {
    18: "0123456789ABCDEFGILMNOPRSTUVW" + "dfijorstuyz",
    21: "123",
    40: "123456789ABCDEFGHIP",
    47: "ABCDEFHIJKLMNOPRSTUWXYZ",
    54: "123456789",
    59: "0123456" + "7M",
    77: "CO",
    9416: "RT",
    9500: "ACM",
    9700: "I",
    9701: "CS",
    9703: "CR",
}
"""The characters that are FIX, or ours. An order with one that we do not trade is rejected."""


_MEANINGS: Final = {
    18: "i=IEX_ONLY u=ROUTER r=ROUTER_R s=ROUTER_S t=ROUTER_T f=ISO y=TRADE_AT_ISO j=D_LIMIT "
    "M=MIDPOINT_PEG R=PRIMARY_PEG d=DISCRETIONARY_PEG z=CORPORATE_PEG o=OFFSET_PEG "
    "P=MARKET_PEG 6=POST_ONLY",
    40: "1=MARKET 2=LIMIT P=PEGGED",
    47: "A=AGENCY P=PRINCIPAL R=RISKLESS_PRINCIPAL",
    54: "1=BUY 2=SELL 5=SELL_SHORT 6=SELL_SHORT_EXEMPT",
    59: "0=DAY 2=ON_OPEN 3=IOC 4=FOK 5=GTX 6=GTT 7=ON_CLOSE M=SYS",
    9416: "R=RETAIL T=RETAIL_LIQUIDITY_PROVIDER",
    9500: "C=COMPOSITE M=CANCEL_REMAINING A=AON_REMAINING",
    9700: "I=IMBALANCE",
    9701: "C=CANCEL S=SLIDE",
    9703: "C=CANCEL R=REPRICE",
}


def dictionary_xml() -> str:
    """Returns the dictionary as XML for QuickFIX: every tag, and the messages of both sides."""
    root = Element("fix", type="FIX", major="4", minor="2", servicepack="0")
    _add_fields(SubElement(root, "header"), HEADER)
    messages = SubElement(root, "messages")
    for msg_type, layout in (SESSION | REQUESTS | ANSWERS).items():
        category = "admin" if msg_type in SESSION else "app"
        entry = SubElement(messages, "message", name=layout.name, msgtype=msg_type, msgcat=category)
        _add_fields(entry, layout)
    _add_fields(SubElement(root, "trailer"), TRAILER, required_last=True)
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
