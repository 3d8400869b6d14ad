#!/bin/sh
# Tests a FIX client with nothing but curl: a rejection, a partial fill, a disconnect, and a reset.
#
#     slackwater fix dictionary > slackwater42.xml
#     sh examples/script_venue.sh http://127.0.0.1:8000 \
#         python examples/quickfix_buyer.py 127.0.0.1:9878 slackwater42.xml
#
# It RESETS that exchange. Where there are users, put an operator's token in SLACKWATER_TOKEN.
set -eu
url=${1:?give the URL of the console, and then the command that starts the client}
shift

api() {
    path=$1
    shift
    answer=$(curl -sS --fail-with-body --noproxy '*' \
        -H "Authorization: Bearer ${SLACKWATER_TOKEN:-}" "$url/api/$path" "$@") ||
        { echo "$path: $answer" >&2; exit 1; }
}

expect() {
    case $answer in
    *"$1"*) echo "ok: $2" ;;
    *) echo "FAILED: $2: got '$answer'" >&2; exit 1 ;;
    esac
}

api reset -X POST
api scenarios --data-binary '
{"kind": "reject", "user": "BUYER", "reason": "halted", "text": "try again"}
{"kind": "fill", "user": "BUYER", "parts": [100]}'

"$@" &
client=$!
trap 'kill $client 2>/dev/null' EXIT

api 'events?user=BUYER&type=rejected&wait=120'
expect '"reason":"halted"' "the first order is rejected"

api 'events?user=BUYER&type=trade&wait=120'
api 'orders?user=BUYER&state=open'
expect '"filled":100,"leaves":400' "the second is filled in part"

api fix/sessions/BUYER/disconnect -X POST
api 'events?user=BUYER&type=canceled&wait=120'
expect '"qty":400' "after a disconnect, the client cancels the rest"

api 'positions?user=BUYER'
expect '"shares":100' "it holds 100 shares"

api reset -X POST
api 'orders?user=BUYER'
expect '[]' "a reset leaves no orders"

trap - EXIT
wait $client
