# shellcheck shell=bash disable=SC2154
# Part of scripts/demo: baresip, with no sound card and no server of its own.

# usage: start_baresip HOST ADDRESS ACCOUNT CODEC... It takes commands on that host's loopback.
start_baresip() {
    mkdir "baresip-$1"
    echo "$3" >"baresip-$1/accounts"
    printf '%s\n' "sip_listen $2" "cons_listen 127.0.0.1:5555" "statmode_default off" \
        "audio_player aubridge,loop" "audio_source aubridge,loop" \
        "module_path /usr/lib/baresip/modules" "module_tmp account.so" "module_app menu.so" \
        >"baresip-$1/config"
    printf 'module %s.so\n' cons aubridge "${@:4}" >>"baresip-$1/config"
    on "$1" setsid -f baresip -4 -f "$work/baresip-$1" >"baresip-$1.log" 2>&1 </dev/null
    eventually baresip_says "$1" "baresip is ready" || fail "baresip does not start"
}

# shellcheck disable=SC2016
tell_baresip() { on "$1" bash -c 'echo "$1" >/dev/udp/127.0.0.1/5555' - "$2"; }
baresip_says() { grep -aq "$2" "baresip-$1.log"; }
