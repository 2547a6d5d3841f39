# shellcheck shell=bash disable=SC2034,SC2154
# Part of scripts/demo: the eight management nodes of Figure 4 of draft-gibson-sip-qos-resv.

declare -A number=([AM_O]=1 [CM11]=11 [CM13]=13 [CM24]=24 [CM29]=29 [CM31]=31 [CM36]=36 [AM_T]=99)
declare -A leads_to=([AM_O]="CM11 CM13" [CM11]="CM24 CM29" [CM13]=CM29 [CM24]=CM36
    [CM29]="CM31 CM36" [CM31]=AM_T [CM36]=AM_T [AM_T]="")
nodes=(AM_O CM11 CM13 CM24 CM29 CM31 CM36 AM_T)
hosts=(switch phones trunk "${nodes[@]}")
packages=(phone)
far=sip:AM_T@SIP.net
# shellcheck source=/dev/null
. scripts/demos/softphone.sh

ctl() { "$root/build/sipweirctl" --run-dir "$work/$1" "${@:2}"; }

configure() {
    local role=${1:0:2} next latency
    cat <<END
run-dir: $1
state-dir: $1
interfaces:
  - {name: core, device: eth0, addresses: 198.51.100.${number[$1]}/24, trusted: true}
$([ "$1" != AM_O ] || echo "  - {name: access, device: eth1, addresses: 192.0.2.1/24}")
limits: {bindings: 1000, calls: 1000}
node: {uri: "sip:$1@SIP.net", role: ${role,,}, advert-interval: 2s}
tunnels:
END
    for next in ${leads_to[$1]}; do
        # The upper way is the slower, so the lower one ranks better.
        [ "$next" = CM11 ] && latency=90 || latency=1
        echo "  - {name: to-$next, to: 'sip:$next@SIP.net', capacity: 160, latency: $latency}"
    done
    echo "peers:"
    for next in ${leads_to[$1]}; do
        echo "  - {uri: 'sip:$next@SIP.net', address: 198.51.100.${number[$next]}}"
    done
    case $1 in
    AM_O) echo "routes: [{match: '*.example', to: 'sip:198.51.100.99', path: '$far'}]" ;;
    AM_T) echo "routes: [{match: b.example, to: 'sip:198.51.100.10'},
        {match: phone.example, to: 'sip:198.51.100.10:5080'}]" ;;
    esac
}

start_node() {
    on "$1" setsid -f "$root/build/sipweir" -c "$work/$1.yaml" >>"$1.log" 2>&1 </dev/null
}

connect_hosts() {
    ip -n "$name-switch" link add switch up type bridge
    for host in trunk "${nodes[@]}"; do
        ip -n "$name-$host" link add eth0 type veth peer name "$host" netns "$name-switch"
        ip -n "$name-switch" link set "$host" master switch up
    done
    ip -n "$name-AM_O" link add eth1 type veth peer name eth0 netns "$name-phones"
    ip -n "$name-phones" address add 192.0.2.10/24 dev eth0
    ip -n "$name-trunk" address add 198.51.100.10/24 dev eth0
    for host in phones trunk; do
        ip -n "$name-$host" link set eth0 up
        on "$host" ethtool -K eth0 tx off >/dev/null
    done
}

knows_domains() { [ "$(ctl AM_O --json topology | jq '.domains | length')" = "$1" ]; }
knows_tunnels() { [ "$(ctl "$1" --json topology | jq '.tunnels | length')" = "$2" ]; }

start_nodes() {
    say "Starting eight nodes. Each tunnel has 160 kbit/s, which is two calls in G.711"
    show <<'END'
                   .-> CM11 --> CM24 --> CM36 --.
callers --- AM_O --|       `--.        .-^      |--> AM_T --- callees
                   `-> CM13 --> CM29 --> CM31 --'
END
    connect_hosts
    for node in "${nodes[@]}"; do
        configure "$node" >"$node.yaml"
        start_node "$node"
    done
    for node in "${nodes[@]}"; do
        eventually ctl "$node" status || fail "$node does not start"
    done
    check "AM_O has learnt from the adverts where SIP.net is reached" eventually knows_domains 3
    # A node that asked for its neighbour's MAC before that one was up asks again a second later.
    check "CM29 has heard from all four of its peers" eventually knows_tunnels CM29 7
    check "AM_T has heard from both of its own" eventually knows_tunnels AM_T 2
    ctl AM_O topology | show
}

# A line "FROM TO STATE RATE" for each tunnel that holds anything.
holdings() {
    for node in "${nodes[@]}"; do
        ctl "$node" --json reservations 2>/dev/null |
            jq -r --arg node "$node" '.[] | "\($node) -> \(.tunnel[3:])  \(.rate) \(.state)"' || true
    done
}

holds() { [ "$(holdings | grep -c "$1")" = "$2" ]; }

# usage: reserve STATUS OPTION... Leaves the answer in answer.json.
reserve() {
    ctl AM_O --json reserve "$far" "${@:2}" >answer.json || true
    jq -r '"\(.status) \(.reason)  \(.path | map(.[4:8]) | join(" "))"' answer.json | show
    [ "$(jq .status answer.json)" = "$1" ]
}

took() { [[ "$(jq -r '.path | map(.[4:8]) | join(" ")' answer.json)" =~ ^$1$ ]]; }
traced() { [ "$(jq --arg node "$1" '.hops | map(select(.node == $node)) | length' answer.json)" = "$2" ]; }
release() { ctl AM_O release "$1" >/dev/null; }

show_forking() {
    say "By hand, the two INVITEs of the draft's section 6.3: {CM11, *, CM36} and {CM13, CM29, CM31}"
    check "it is answered" reserve 200 --rate 160 --route 'CM11,*@SIP.net,CM36' --route CM13,CM29,CM31 --trace
    jq -r '.hops[] | "\("   " * .depth // "")\(.node)  \(.status // "lost")"' answer.json | show
    check "the trace shows the first forking at CM11, and both copies passing CM36" traced 198.51.100.36 2
    check "the second won" took "CM13 CM29 CM31 AM_T"
    holdings | show
    check "the losers have given their room back" holds temporary 0
    check "the winning path is held" holds confirmed 4
    check "it is released" release "$(jq -r .call_id answer.json)"
    check "every tunnel is empty" eventually holds . 0
}

# usage: has_paths COUNT FIRST_HOP
has_paths() { [ "$(ctl AM_O --json paths | jq --arg hop "sip:$2@SIP.net" 'map(select(.path[0] == $hop)) | length')" = "$1" ]; }
holds_only() { holds "$1 confirmed" "$2" && holds . "$2"; }

show_a_call() {
    say "A stock phone calls another. AM_O has a route with \`path\`, and the phones know nothing of it"
    start_baresip trunk 198.51.100.10:5080 '<sip:bob@phone.example>;regint=0' g711
    start_baresip phones 192.0.2.10:5080 '<sip:alice@example.com>;regint=0;outbound="sip:192.0.2.1"' g711 opus
    tell_baresip phones "/dial sip:bob@phone.example"
    check "it rings" eventually baresip_says trunk "Incoming call"
    check "four tunnels hold 144 kbit/s, since Opus is on offer" eventually holds_only 144 4
    holdings | show
    tell_baresip trunk /accept
    check "the callee answers, with G.711" eventually baresip_says phones "Call established"
    check "the answer has resized the path to 80" eventually holds_only 80 4
    ctl AM_O paths | show
}

# The call hangs up by itself, after the restart.
start_call() {
    sipp_on phones caller 192.0.2.1 -p "$1" -s bob -m 1 -d 12000 -timeout 60 -timeout_error &
    callers+=($!)
}

show_filling() {
    sipp_on trunk callee -p 5060 -m 3 -timeout 60 -timeout_error &
    callers=($!)
    eventually listens trunk 5060 || fail "SIPp does not start"
    say "SIPp makes a second call, which fills that way"
    start_call 5070
    check "both go by CM13" eventually has_paths 2 CM13
    say "The next two go around"
    start_call 5072
    start_call 5074
    check "both go by CM11" eventually has_paths 2 CM11
    ctl AM_O paths | show
    say "Now nothing is left"
    check "a fifth call is refused" \
        sipp_on phones refused 192.0.2.1 -p 5076 -s bob -m 1 -key extra sendrecv -timeout 30 -timeout_error
    message_in refused "SIP.2.0 503" | grep -E '^(SIP|Warning)' | show
    check "with 503 and Warning 370" grep -q '^Warning: 370' refused.messages
    check "the four calls hold four tunnels each, and nothing else is held" eventually holds_only 80 16
}

sorted_paths() { ctl AM_O --json paths | jq -c 'sort_by(.call_id)'; }
has_the_same_paths() { [ "$(sorted_paths)" = "$1" ]; }
calls_end() { for pid in "${callers[@]}"; do wait "$pid" || return; done; }

is_idle() {
    ctl "$1" --json tunnels | jq -e 'all(.temporary + .confirmed + .overdraft == 0)' &&
        ctl "$1" --json status | jq -e '.dataplane.calls == 0' &&
        { [ "${1:0:2}" = CM ] || [ "$(ctl "$1" --json paths | jq length)" = 0 ]; }
}

show_restart() {
    local before
    before=$(sorted_paths)
    say "Both of AM_O's processes are killed under those calls, and it is started again"
    check "none of its processes is left" kill_all AM_O
    start_node AM_O
    check "it serves" eventually ctl AM_O status
    check "it has the same four paths" has_the_same_paths "$before"
    check "they are still held" holds_only 80 16
    say "All hang up"
    tell_baresip phones /hangup
    check "SIPp's calls end well" calls_end
    for node in "${nodes[@]}"; do
        check "every counter of $node is at zero" eventually is_idle "$node"
    done
}

is_silent() { [ "$(ctl CM13 --json tunnels | jq -r '.[0].state')" = silent ]; }

show_death() {
    say "CM29 dies"
    check "none of its processes is left" kill_all CM29
    check "a path asked for at once is found" reserve 200 --rate 64
    check "it avoids CM29" took "CM11 CM24 CM36 AM_T"
    check "it is released" release "$(jq -r .call_id answer.json)"
    check "CM13 notices" eventually is_silent
    check "the adverts no longer offer it" eventually knows_domains 1
    ctl AM_O topology | show
    check "a route that names it gets 883" reserve 883 --rate 64 --route CM13,CM29,CM31
    check "every tunnel is empty" eventually holds . 0
}

run() {
    start_nodes
    show_a_call
    show_filling
    show_restart
    show_forking
    show_death
}

suggest() {
    cat <<END
   $root/build/sipweirctl --run-dir $work/AM_O reserve $far --rate 100
   $root/build/sipweirctl --run-dir $work/CM11 tunnels
END
}
