#!/usr/bin/env bash
# Three parties and a client, each in its own network namespace, and each losing 2 % of the packets that reach it.
# Needs root, iproute2 and nftables. Usage: lossy_network.sh PATH/TO/strnn
set -euo pipefail
strnn=$(realpath "$1")
cd "$(dirname "$0")/../.."
work=$(mktemp -d)
net=strnn$$

clean_up() {
    jobs -p | xargs -r kill 2>/dev/null || true
    wait
    for host in hub 0 1 2 3; do ip netns delete "$net-$host" 2>/dev/null || true; done
    rm -rf "$work"
}
trap clean_up EXIT

ip netns add "$net-hub"
ip -n "$net-hub" link add hub up type bridge
for host in 0 1 2 3; do
    ip netns add "$net-$host"
    ip -n "$net-hub" link add "to$host" up master hub type veth peer name wire netns "$net-$host"
    ip -n "$net-$host" address add "10.73.0.1$host/24" dev wire
    # One packet at a time, or a whole offloaded burst would count as one.
    ip -n "$net-$host" link set wire up gso_max_segs 1
    ip -n "$net-$host" link set lo up
    ip netns exec "$net-$host" nft -f - <<'RULES'
table inet loss {
    chain input {
        type filter hook input priority 0
        meta l4proto udp numgen random mod 100 < 2 counter drop
    }
}
RULES
done

"$strnn" cluster init "$work" --address 10.73.0.1{0,1,2}:7300 2>/dev/null
"$strnn" convert models/network2.onnx -o "$work/digits.strnn" --calibrate datasets/samples 2>/dev/null
for party in 0 1 2; do
    ip netns exec "$net-$party" "$strnn" party --quiet --config "$work/party-$party.toml" "$work/digits.strnn" 2>/dev/null &
done
digit=0
for name in zero one two three four five six seven eight nine; do
    ip netns exec "$net-3" "$strnn" classify --config "$work/client.toml" "datasets/samples/$name.png" >"$work/answer"
    grep -q "class $digit" "$work/answer"
    digit=$((digit + 1))
done
lost=$(ip netns exec "$net-0" nft list ruleset | grep -oP 'packets \K\d+')
((lost > 0))
echo "10 digits right; party 0 lost $lost packets; the last: $(tail -n 1 "$work/answer")"
