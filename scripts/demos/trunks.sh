# shellcheck shell=bash disable=SC2034,SC2154
# Part of scripts/demo: one interface behind a 1:1 NAT, in front of two Kamailios.

hosts=(node nat phones a b)
packages=(carrier)
public=203.0.113.7
declare -A addresses=([a]=198.51.100.20 [b]=198.51.100.130)

ctl() { "$root/build/sipweirctl" --run-dir "$work/run" "$@"; }
has_states() { [ "$(ctl --json trunks | jq -r '[.[].state] | join(" ")')" = "$*" ]; }
is_probed() { ctl --json trunks | jq -e 'all(.rtt_ms)'; }
count() { ctl --json stats | jq ".verdicts[\"$1\"]"; }
answered() { grep -cF "${addresses[$1]}" answers || true; }
has_answers() { [ "$(wc -l <answers)" -ge "$1" ]; }
between() { [ "$1" -le "$2" ] && [ "$2" -le "$3" ]; }

# usage: connect HOST ADDRESS GATEWAY. The gateway is the NAT, which routes for all of them.
connect() {
    ip -n "$name-nat" link add "to-$1" up type veth peer name eth0 netns "$name-$1"
    ip -n "$name-nat" address add "$3/25" dev "to-$1"
    # Or it would leave its checksums to a NIC that is not there.
    on nat ethtool -K "to-$1" tx off >/dev/null
    [ "$1" != node ] || return 0
    ip -n "$name-$1" address add "$2/25" dev eth0
    ip -n "$name-$1" link set eth0 up
    ip -n "$name-$1" route add default via "$3"
}

start_kamailio() {
    on "$1" setsid -f kamailio -DD -E -f "$root/scripts/demos/carrier.cfg" -l "udp:${addresses[$1]}" \
        -Y "$work" >>"kamailio-$1.log" 2>&1 </dev/null
    eventually listens "$1" 5060 || fail "Kamailio does not start"
}

start_all() {
    say "Starting a node at 10.0.0.2, which the world knows as $public, and Kamailios a and b"
    connect node 10.0.0.2 10.0.0.1
    connect phones 192.0.2.10 192.0.2.1
    connect a "${addresses[a]}" 198.51.100.1
    connect b "${addresses[b]}" 198.51.100.129
    on nat sysctl -qw net.ipv4.ip_forward=1
    on nat nft -f - <<END
table ip nat {
    chain inward { type nat hook prerouting priority dstnat; ip daddr $public dnat to 10.0.0.2; }
    chain outward { type nat hook postrouting priority srcnat; ip saddr 10.0.0.2 snat to $public; }
}
END
    start_kamailio a
    start_kamailio b
    # The file is the first one in the manual's page.
    awk '/^```/ && inside { exit } inside; /^```yaml/ { inside = 1 }' "$root/docs/trunks.md" >sipweir.yaml
    show <sipweir.yaml
    printf 'run-dir: run\nstate-dir: state\n' >>sipweir.yaml
    on node setsid -f "$root/build/sipweir" -c "$work/sipweir.yaml" >sipweir.log 2>&1 </dev/null
    check "it serves" eventually ctl status
    check "both servers answer its probes" eventually is_probed
    ctl trunks | show
}

# usage: dial CALLS A_SECOND. Each one that is answered is a line of the file `answers`.
dial() {
    sipp_on phones dialler "$public" -p 5064 -s 00442079460000 -au alice -ap secret -m "$1" -r "$2" \
        -l "$1" -recv_timeout 4000 -timeout 60 -trace_logs -log_file answers
}

show_number() {
    say "A phone registers, and dials 00442079460000"
    echo secret | ctl user add alice@example.com | show
    check "it registered" \
        sipp_on phones register "$public" -p 5062 -s alice -ap secret -m 1 -timeout 30 -timeout_error
    check "it gave its password, was answered and hung up" dial 1 1
    grep -ho 'called: .*' kamailio-?.log | show
    check "the carrier saw +44, the public address and who called" \
        grep -q "sip:+442079460000@example.com from $public as sip:alice@example.com, .* $public$" \
        kamailio-?.log
}

show_weights() {
    say "SIPp makes 400 calls, which the weights share 3 to 1"
    check "all were answered and hung up" dial 400 200
    check "a took $(answered a), and b $(answered b)" between 260 "$(answered a)" 340
    check "none needed a transaction" test "$(count to-transaction)" = 0
}

# Sets `probes` to how many a was sent from its death until it was down.
kill_a_under_load() {
    : >answers
    dial 500 100 &
    local calls=$! before
    eventually has_answers 50 || fail "no calls are answered"
    exec 3< <(timeout 30 tail -n 0 -f sipweir.log)
    local follower=$!
    kill_all a
    before=$(count probed)
    timeout 30 grep -qm1 'is down' <&3 || fail "a is not found to be down"
    probes=$((($(count probed) - before) / 2))
    kill "$follower" 2>/dev/null || true
    # It fails for each call that was lost, and for one that a had answered and could not end.
    wait "$calls" || true
}

bring_a_back() {
    start_kamailio a
    check "a is up again, after two probes" eventually has_states up up
}

show_failure() {
    say "a is killed under 100 calls a second"
    kill_a_under_load
    check "it was down after $probes probes" test "$probes" -le 3
    ctl trunks | show
    check "b took the last 100 calls" test "$(tail -n 100 answers | sort -u)" = "${addresses[b]}"
    echo "   $((500 - $(wc -l <answers))) of 500 calls were lost meanwhile"
    bring_a_back
}

show_retry() {
    say "The same with retry: true"
    sed -i 's/retry: false/retry: true/' sipweir.yaml
    ctl reload | show
    kill_a_under_load
    check "all 500 calls were answered; $(count failed-over) had moved from a to b" \
        test "$(wc -l <answers)" = 500
    bring_a_back
    check "100 more were answered and hung up" dial 100 200
    check "a took $(answered a) of them" between 55 "$(answered a)" 95
    grep 'trunk carrier' sipweir.log | show
}

run() {
    start_all
    show_number
    show_weights
    show_failure
    show_retry
}

suggest() {
    cat <<END
   $root/build/sipweirctl --run-dir $work/run top
   $root/build/sipweirctl --run-dir $work/run trunk drain carrier sip:${addresses[a]}
END
}
