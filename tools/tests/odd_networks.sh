#!/usr/bin/env bash
# Two parties and a client on networks that are unusual but sound. The cases run at once, each in namespaces of its own.
# Needs root, iproute2, curl and Python 3.11. Usage: odd_networks.sh PATH/TO/strnn [CASE]...
set -euo pipefail
script=$(realpath "$0")
strnn=$(realpath "$1")
shift
root=$(dirname "$script")/../..
servers=${script%.sh}

# Both handshakes to a name with two addresses succeed, and the two ends must keep the same one.
name_with_two_addresses() {
    use_file /etc/hosts '127.0.0.1 both.example' '::1 both.example'
    python3 "$servers/relay.py" 7400 7301 0.015 &
    wait_for is_bound 7400
    configure 127.0.0.1:7300 127.0.0.1:7301
    sed -i -e '/^listen/s/127.0.0.1/[::]/' -e '/^address/s/127.0.0.1:7301/both.example:7400/' party-0.toml
    start_party 1
    wait_for is_bound 7301
    for _ in {1..5}; do
        start_party 0
        wait_for is_ready 7300
        classify
        # A link that was dropped is made again within this time.
        sleep 0.5
        [[ $(grep -c 'connected to party 1' party-0.log) == 1 ]]
        kill $!
        wait $!
    done
}

names_with_only_ipv6() {
    use_file /etc/hosts '::1 left.example' '::1 right.example'
    serve left.example:7300 right.example:7301
    classify
}

one_party_in_each_family() {
    serve 127.0.0.1:7300 '[::1]:7301'
    classify
}

# A look-up takes longer than a handshake may.
slow_name_server() {
    use_file /etc/resolv.conf 'nameserver 127.0.0.1' 'options timeout:20'
    python3 "$servers/name_server.py" 5 &
    wait_for is_bound 53
    serve left.example:7300 right.example:7301
    classify
}

# Packets that are too large for the link are sent again, which shows as bytes on the wire beyond the payload.
loopback_with_small_mtu() {
    ip link set lo mtu 1500
    serve 127.0.0.1:7300 127.0.0.1:7301
    classify
    cat answer.json
    (($(cost wire_bytes) < 2 * ($(cost offline_bytes) + $(cost online_bytes) + $(cost client_bytes))))
}

# Replaces a file of the system with the given lines, for this case alone.
use_file() {
    printf '%s\n' "${@:2}" >"${1##*/}"
    mount --bind "${1##*/}" "$1"
}

configure() {
    "$strnn" cluster init . --parties 2 --address "$@" 127.0.0.1:7302 2>/dev/null
}

start_party() {
    "$strnn" party --log text --config "party-$1.toml" ../digits.strnn 2>"party-$1.log" &
}

serve() {
    configure "$@"
    start_party 0
    start_party 1
    wait_for is_ready 7300
}

classify() {
    "$strnn" classify --json --config client.toml "$root/datasets/samples/seven.png" >answer.json
    grep -q '"class":7' answer.json
}

cost() {
    grep -oP "\"$1\":\K\d+" answer.json
}

is_bound() {
    [[ -n $(ss --no-header --udp --listening --numeric "sport = $1") ]]
}

is_ready() {
    curl --silent --fail --noproxy '*' --output /dev/null "http://127.0.0.1:$1/readyz"
}

# The limit only turns a hang into a failure.
wait_for() {
    local deadline=$((SECONDS + 40))
    until "$@"; do
        ((SECONDS < deadline)) || { echo "gave up waiting for: $*" && return 1; }
        sleep 0.1
    done
}

if [[ ${1:-} == --isolated ]]; then
    ip link set lo up
    "$2"
    exit
fi

cases=("$@")
if (($# == 0)); then
    cases=(name_with_two_addresses names_with_only_ipv6 one_party_in_each_family slow_name_server loopback_with_small_mtu)
fi
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
"$strnn" convert "$root/models/network2.onnx" -o "$work/digits.strnn" --calibrate "$root/datasets/samples" 2>/dev/null
declare -A running
for case in "${cases[@]}"; do
    mkdir "$work/$case"
    # A case is the first process of its namespace, so everything that it starts ends with it.
    unshare --net --mount --pid --kill-child --wd "$work/$case" \
        "$script" "$strnn" --isolated "$case" >"$work/$case/case.log" 2>&1 &
    running[$case]=$!
done
status=0
for case in "${cases[@]}"; do
    if wait "${running[$case]}"; then
        echo "$case: passed"
    else
        echo "$case: FAILED"
        tail -n 5 "$work/$case"/*.log
        status=1
    fi
done
exit "$status"
