"""Small files of our own making, one in each layout, and a way to read them."""

import json

from slackwater.decoding import checked
from slackwater.marketdata.readers import ReadOptions, ReadProgress, read_files
from slackwater.tape import format_message

WRDS = """\
DATE,TIME_M,EX,BID,BIDSIZ,ASK,ASKSIZ,QU_COND,SYM_ROOT,SYM_SUFFIX
2019-03-25,9:30:00.000123456,N,1300.5,12,1300.75,3000,R,ABC,B
2019-03-25,9:30:01.25,V,1300.25,1,1301,3,R,ABC,B
2019-03-25,9:30:01.5,Q,1300.25,1,1301,3,R,ABC,B
2019-03-25,9:29:00.000001,Z,0.5125,12,0,0,R,XYZ,
2019-03-25,13:30:00,A,0,0,0.6,4,R,XYZ,
"""

DAILY_NAME = "SPLITS_US_ALL_BBO_A_20190325"
DAILY = """\
Time|Exchange|Symbol|Bid_Price|Bid_Size|Offer_Price|Offer_Size|Quote_Condition|Sequence_Number
093000000123456|N|ABC B|1300.5|12|1300.75|3000|R|7
093001250000000|D|ABC B|1300.25|1|1301|3|R|8
093001500000000|T|ABC B|1300.25|1|1301|3|R|9
092900000001000|Z|XYZ|0.5125|12|0|0|R|1
133000000000000|A|XYZ|0|0|0.6|4|R|11
END|20190325|5||||||
"""

LOBSTER_NAME = "ABC_2019-03-25_34200000_57600000_message_5.csv"
LOBSTER = """\
34200.0001,1,11,300,200100,1
34200.00020000099,1,12,1200,200300,-1
34201.5,4,11,100,200100,1
34201.5,4,11,50,200100,1
34202.25,2,11,50,200100,1
34203,5,0,10,200150,1
34204.1,3,12,1200,200300,-1
34204.2,3,9,100,199900,1
34204.3,2,8,100,199900,1
34205.1,7,0,0,-1,-1
34206.1,7,0,0,0,-1
34207.1,7,0,0,1,-1
34207.2,6,0,500,200200,-1
"""

MBO_HEADER = "ts_recv,ts_event,instrument_id,action,side,price,size,order_id,flags,symbol\n"


def mbo(*rows):
    """Rows of `action,side,price,size,order_id`, a second apart from 07:00 in New York."""
    stamp = "2019-03-25T11:00:{:02}.00000{}Z".format
    return MBO_HEADER + "".join(
        f"{stamp(second, 2000)},{stamp(second, 1000)},5,{row},130,ABC\n"
        for second, row in enumerate(rows)
    )


MBO = mbo(
    "R,N,,0,0",
    "A,B,20.010000000,300,11",
    "A,A,20.030000000,200,12",
    "T,A,20.010000000,100,0",
    "F,B,20.010000000,100,11",
    "C,B,20.010000000,100,11",
    "C,B,20.010000000,50,11",
    "M,A,20.040000000,500,12",
    "T,N,20.025000000,7,0",
    "C,B,20.010000000,150,11",
)

ORDERS = """\
Time,Action,ID,Trader,Symbol,Side,Qty,Price,Order Type,TIF,Max Floor
9:30,new,a,ann,abc,Buy,"1,000",$150.25,,,
9:30:01.5,new,b,bob,ABC,Sell Short,200,150.5,D-Limit,GTX,100
,replace,a,ann,ABC,,500,,,,
9:31,cancel,b,bob,ABC,,,,,,
9:32,,,,ABC,S,50,MKT,,,
"""

TAPE = """\
{"type":"settings","speed_bump_us":300}
{"type":"quote","symbol":"ABC","venue":"XNYS","bid":"9.98","bid_size":500,"time":"10:00:01.5"}
{"type":"order","id":"a","user":"Zoë","symbol":"ABC","side":"buy","qty":1000,"price":10.01}
{"type":"cancel","id":"a","user":"Zoë","symbol":"ABC"}
"""

SAMPLES = {
    "wrds.csv": WRDS,
    DAILY_NAME: DAILY,
    LOBSTER_NAME: LOBSTER,
    "mbo.csv": MBO,
    "tape.jsonl": TAPE,
}


def save(folder, content, name="file.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read(*paths, progress=None, **options):
    """The tape's lines as dictionaries, having checked what every reader promises."""
    messages = list(read_files(paths, ReadOptions(**options), progress))
    times = [message.time for message in messages]
    assert all(times) and times == sorted(times)
    assert [checked(message) for message in messages] == messages
    return [json.loads(format_message(message)) for message in messages]


def brief(lines, *keys):
    """Each line as one string of those of these fields that it has."""
    return [" ".join(str(line[key]) for key in keys if key in line) for line in lines]


def skipped(path, **options):
    progress = ReadProgress()
    read(path, progress=progress, **options)
    return dict(progress.skipped[str(path)])
