import signal

from lab import wait_for
from managers import (DOMAINS, TUNNELS, Peer, call_id, holdings, names, start_among, uri,
                      wait_until_holding)
from sip import Message, call, phone, sdp, trunk

WILD = ("CM11", "*@*", "CM36", "AM_T")
VIA = "SIP/2.0/UDP 198.51.100.10;rport;branch=z9hG4bK1"
NAMED = ("CM11", "CM24", "CM36", "AM_T")


def start(lab, tunnels={"CM24": {}, "CM29": {}}, **changes):
    made = start_among(lab, "CM11", ["AM_O", "CM24", "CM29"], tunnels, **changes)
    for core in made[2:]:
        core.advertise("CM36")
    return made


def refused(peer, status, path, rate=100, **more):
    peer.tell("INVITE", call_id(), path, rate, **more)
    return peer.expect(status)


def test_a_wildcard_forks_and_the_200_keeps_only_its_own_tunnel(lab):
    node, am, cm24, cm29 = start(lab)
    sent = am.tell("INVITE", "one", WILD, 300, tag="1(2)")
    first, second = cm24.expect("INVITE"), cm29.expect("INVITE")
    assert first["Route"] == sent["Route"] and names(first, "Record-Route") == ["CM11"]
    assert first["Via"] and first["Max-Forwards"] and first.body == sent.body
    am.tell("INVITE", "one", NAMED, 300, tag="2(2)")
    cm24.expect("INVITE")
    assert holdings(node) == {"CM24": (300, 0), "CM29": (300, 0)}

    cm29.reply(second, beyond=("CM36", "CM29"))
    ok = am.expect(200)
    assert names(ok, "Route") == ["CM36", "CM29", "CM11"] and not ok["Via"]
    wait_until_holding(node, {"CM29": (0, 300)})
    assert [(row["call_id"], row["state"]) for row in node.ctl("reservations")] == [
        ("one", "confirmed")]
    path = ("CM11", "CM29", "CM36")
    am.tell("ACK", "one", path)
    cm29.expect("ACK")

    am.tell("INVITE", "one", path, 1001, cseq=2)
    am.expect(802)
    am.tell("INVITE", "one", path, 900, cseq=3)
    cm29.reply(cm29.expect("INVITE"), 802)
    am.expect(802)
    wait_until_holding(node, {"CM29": (0, 300)})
    am.tell("INVITE", "one", path, 1000, cseq=4)
    cm29.reply(cm29.expect("INVITE"))
    am.expect(200)
    wait_until_holding(node, {"CM29": (0, 1000)})

    node.kill_control()
    node.start()
    assert holdings(node) == {"CM29": (0, 1000)}
    am.tell("BYE", "one", path, cseq=5)
    cm29.reply(cm29.expect("BYE"))
    am.expect(200)
    wait_until_holding(node, {})


def test_each_refusal_has_its_code_and_holds_nothing(lab):
    node, am, cm24, cm29 = start(lab, {"CM24": {"max-burst": 63}, "CM29": {}})
    by_29 = ("CM11", "CM29", "CM36", "AM_T")
    refused(am, 881, NAMED)
    refused(am, 881, by_29, 1001)
    refused(am, 801, WILD, 1001)
    refused(am, 883, ("CM11", "CM99", "AM_T"))
    refused(am, 883, ("CM11", "CM29", "CM31", "AM_T"))
    refused(am, 801, ("CM11", "*@elsewhere.net", "CM36", "AM_T"))
    refused(am, 883, by_29, sdp="a=sendrecv\r\n")
    refused(am, 482, by_29, seen=("CM1", "CM11"))
    refused(am, 483, by_29, headers={"Max-Forwards": 0})
    refused(am, 483, by_29, seen=[f"CM{i}" for i in range(100, 116)])
    assert "b=" in refused(am, 400, by_29, "many")["Warning"]
    assert refused(am, 513, by_29, headers={"X-Pad": "x" * 1100})["Max-Size"]
    node.ctl("tunnel", "down", "CM29")
    refused(am, 882, by_29)
    node.ctl("tunnel", "up", "CM29")

    am.tell("INVITE", "named", by_29, 100)
    cm29.reply(cm29.expect("INVITE"), 881)
    am.expect(881)
    am.tell("INVITE", "wild", WILD, 100)
    cm29.reply(cm29.expect("INVITE"), 881)
    am.expect(801)
    wait_until_holding(node, {})
    assert [node.count(name) for name in ("hop-full", "hop-down", "no-such-tunnel", "no-path")] \
        == [2, 1, 3, 3]


def test_copies_converge_only_with_no_loop_and_losers_run_out(lab):
    node, am, cm24, _ = start(lab, {"CM24-a": {}, "CM24-b": {"class": 45}},
                              node={"hold": 1})
    path = ("*@*", "*", "CM24", "CM36", "AM_T")
    for seen in "CM1", "CM2":
        am.tell("INVITE", "twice", path, 100, seen=(seen, "AM_O"), sdp="r=45\r\n")
        assert names(cm24.expect("INVITE"), "Record-Route") == ["CM11", seen, "AM_O"]
    assert holdings(node) == {"CM24-b": (100, 0)}
    am.tell("INVITE", "twice", path, 100, seen=("CM3",), headers={"No-Loop": None})
    am.expect(482)
    wait_until_holding(node, {})


def test_ordinary_calls_use_the_same_counters(lab):
    node, am, cm24, _ = start(lab)
    caller, callee = phone(lab), trunk(lab)
    call(caller, callee, rate=600)
    refused(am, 881, NAMED, 401)
    am.wait_for_advert(lambda advert: b"e=CM24@SIP.net\r\nc=1000 0 0\r\nf=400 " in advert.body)
    am.tell("INVITE", "rest", NAMED, 400)
    cm24.reply(cm24.expect("INVITE"))
    am.expect(200)
    caller.ask(caller.request("INVITE", "sip:bob@b.example", body=sdp(1)), 503)

    node.ctl("tunnel", "resize", "CM24", "700")
    wait_for(lambda: node.ctl("tunnels")[0]["overdraft"] == 300, "the excess to be overdraft")
    assert node.held() == (0, 700)
    node.ctl("tunnel", "resize", "CM24", "2Mbit/s")
    node.wait_until_held(0, 1000)
    node.ctl("tunnel", "down", "CM24")
    caller.ask(caller.request("INVITE", "sip:bob@b.example", body=sdp(1)), 503)
    node.ctl("tunnel", "add", "new", "50", "--to", uri("CM29"), "--class", "7")
    am.wait_for_advert(lambda advert: b"r=7" in advert.body and b"CM24" not in advert.body)

    node.stop()
    node.start()
    assert [(row["name"], row["capacity"], row["state"]) for row in node.ctl("tunnels")] == [
        ("CM24", 2000, "down"), ("CM29", 1000, "up"), ("new", 50, "up")]
    for wrong in ["add", "new", "1"], ["del", "CM24"], ["up", "none"]:
        assert node.run_ctl("tunnel", *wrong).returncode == 1
    for wrong in ["add", "a b", "1"], ["resize", "new", "much"], \
            ["add", "x", "1", "--to", "sip:*@*"]:
        assert node.run_ctl("tunnel", *wrong).returncode == 2


def test_an_answer_that_needs_more_than_fits_is_cancelled(lab):
    node, am, cm24, _ = start(lab, {"CM24": {}, "AM_O": {"capacity": 500}})
    am.tell("INVITE", "fits", NAMED, 100, sdp="a=sendrecv\r\n")
    invite = cm24.expect("INVITE")
    assert holdings(node) == {"CM24": (100, 0), "AM_O": (100, 0)}
    cm24.reply(invite, rate=300)
    am.expect(200)
    both = {"CM24": (0, 100), "AM_O": (0, 300)}
    wait_until_holding(node, both)

    am.tell("INVITE", "greedy", NAMED, 100, sdp="m=audio 4000 RTP/AVP 0\r\n")
    cm24.reply(cm24.expect("INVITE"), rate=201)
    assert cm24.expect("CANCEL")["Call-ID"] == am.expect(801)["Call-ID"] == "greedy"
    wait_until_holding(node, both)

    am.tell("INVITE", "mute", NAMED, 300, sdp="m=audio 4000 RTP/AVP 0\r\na=sendonly\r\n")
    cm24.send(cm24.expect("INVITE").response(200, body=b"b=300\r\na=recvonly\r\n"))
    am.expect(200)
    am.tell("BYE", "mute", NAMED, cseq=2)
    cm24.expect("BYE")

    am.tell("INVITE", "one-way", NAMED, 100, sdp="a=sendonly\r\nm=audio 4000 RTP/AVP 0\r\n")
    invite = cm24.expect("INVITE")
    assert holdings(node) == {**both, "CM24": (100, 100)}
    cm24.reply(invite, 881)
    am.expect(881)

    am.tell("CANCEL", "fits", NAMED[:1], headers={"CSeq": "1 INVITE"})
    assert cm24.expect("CANCEL")["Call-ID"] == "fits"
    wait_until_holding(node, {})


def test_a_node_that_holds_for_less_than_is_asked_says_so(lab):
    _, am, cm24, _ = start(lab, timers={"longest-call": 600})
    for asked, told in (1800, "600"), (300, None):
        am.tell("INVITE", call_id(), NAMED, 100, headers={"Session-Expires": asked})
        cm24.reply(cm24.expect("INVITE"))
        assert am.expect(200)["Session-Expires"] == told


def spans(node):
    return {(row["start"], row["end"]): row["free"] for row in node.ctl("topology")["tunnels"]
            if row["start"] != uri("CM11")}


def test_the_highest_cseq_wins_a_bad_advert_changes_nothing_and_all_age(lab):
    node, am, cm24, cm29 = start(lab)
    cm24.advertise("CM31", free=5, cseq=3)
    cm24.advertise("CM32", cseq=2)
    before = {(uri("CM24"), uri("CM31")): 5, (uri("CM29"), uri("CM36")): 1000}
    assert spans(node) == before
    good = "s=CM24@SIP.net\ne=CM1@SIP.net\nf=1 1 1\n"
    for kind, body, cause in [
            (TUNNELS, good + "s=CM24@SIP.net\ne=CM2@SIP.net\n", "line 4 has no f="),
            (TUNNELS, good.replace("1 1 1", "-1"), "f= on line 3"),
            (TUNNELS, good.replace("1 1 1", "99999999999"), "f= on line 3"),
            (TUNNELS, good.replace("CM1", "*"), "e= on line 2"),
            (TUNNELS, good + "\x1b[2J\n", "line 4"),
            (TUNNELS, good + "c=0\n", "more free"),
            (DOMAINS, "n=2\nd=a.example\n", "says 2"),
            (DOMAINS, "n=1\nd=a\"b\n", "d= on line 2")]:
        assert cause in cm24.ask(cm24.advert(body, kind, cseq=9), 400)["Warning"]
    assert spans(node) == before and node.count("bad-advert") == 8

    cm29.ask(cm29.advert("n=1\nd=far.example\n", DOMAINS), 200)
    cascaded = am.wait_for_advert(lambda advert: b"far.example" in advert.body)
    assert cascaded["Content-Type"] == DOMAINS and cascaded.body == b"n=1\r\nd=far.example\r\n"
    stranger = Peer(lab, "CM7", 5200)
    stranger.ask(stranger.advert("n=1\nd=other.example\n", DOMAINS, headers={
        "From": uri("CM29"), "Contact": f"<{uri('CM7')}>;instance=7"}), 200)
    assert spans(node) == before
    cm24.ask(cm24.advert(good, cseq=4, headers={"Expires": 1}), 200)
    wait_for(lambda: list(spans(node)) == [(uri("CM29"), uri("CM36"))], "the advert to age")


def test_adverts_are_split_and_a_silent_peer_gets_882(lab):
    tunnels = {f"CM24-{i}": {"capacity": 1000 + i} for i in range(60)}
    node, am, cm24, _ = start(lab, tunnels, core={"max-size": 700}, node={"advert-interval": 1})
    wanted = [f"c={1000 + i} ".encode() for i in range(60)]
    am.wait_for_advert(lambda _: all(any(line in advert.body for advert in am.adverts)
                                     for line in wanted))
    assert max(map(len, am.adverts)) <= 700
    cm24.wait_for_advert(lambda advert: advert["CSeq"] != "1 REGISTER")
    wait_for(lambda: node.ctl("tunnels")[0]["state"] == "silent", "CM24 to fall silent")
    refused(am, 882, NAMED)
    cm24.forget()
    cm24.wait_for_advert(lambda _: node.ctl("tunnels")[0]["state"] == "up")


def test_none_of_it_is_obeyed_from_an_untrusted_interface(lab):
    node, am, cm24, _ = start(lab)
    before = spans(node)
    stranger = phone(lab)
    via = {"Via": "SIP/2.0/UDP 192.0.2.10;branch=z9hG4bK1"}
    advert = cm24.advert("s=CM24@SIP.net\ne=CM1@SIP.net\nf=1 1 1\n", cseq=9, headers=via)
    stranger.ask(advert, 505)
    stranger.ask(Message(advert.data.replace(b"SIP.net SIP/2.1", b"b.example SIP/2.0")), 403)
    invite = am.tell("INVITE", "held", NAMED, 100)
    forwarded = cm24.expect("INVITE")
    stranger.send(invite.data.replace(b"held", b"else"))
    stranger.send(forwarded.response(200))
    stranger.send(forwarded.response(881))
    node.wait_for_count("malformed-dropped", 2)
    node.wait_for_count("bad-branch", 1)
    assert spans(node) == before and holdings(node) == {"CM24": (100, 0)}


def test_an_advert_goes_on_a_change_after_64_requests_and_on_a_timer(lab):
    node, am, cm24, _ = start(lab, node={"advert-interval": 1200})

    def settle():
        assert am.receive(0.3) is None
        am.adverts.clear()

    settle()
    am.tell("INVITE", "large", NAMED, 500)
    cm24.reply(cm24.expect("INVITE"))
    am.expect(200)
    am.wait_for_advert(lambda advert: b"\nf=500 " in advert.body)
    am.tell("INVITE", "small", NAMED, 10)
    cm24.reply(cm24.expect("INVITE"))
    am.expect(200)
    settle()
    for _ in range(64):
        refused(am, 883, ("CM11", "CM99", "AM_T"))
    am.wait_for_advert(lambda advert: b"\nf=490 " in advert.body)
    node.config["node"]["advert-interval"] = 1
    node.reload()
    settle()
    am.wait_for_advert(lambda advert: b"\nf=490 " in advert.body)


def test_a_wildcard_forks_no_more_than_fan_out_ways(lab):
    node, am, cm24, cm29 = start(lab, node={"fan-out": 1})
    am.tell("INVITE", "narrow", WILD, 300)
    wait_for(lambda: cm24.receive(0.02) or cm29.receive(0.02), "a fork")
    assert list(holdings(node).values()) == [(300, 0)]


def test_every_descriptor_of_an_advert_is_read_and_passed_on(lab):
    node, am, cm24, _ = start(lab, {"CM24": {"peak": 50, "max-burst": 200, "latency": 7,
                                             "class": 45}})
    lines = b"e=CM24@SIP.net\r\nc=1000 50 200\r\nf=1000 50 200\r\nl=7\r\nr=45\r\n"
    am.wait_for_advert(lambda advert: lines in advert.body)
    cm24.ask(cm24.advert("s=CM24@SIP.net\ne=CM1@SIP.net\nc=900 5 6\nf=300 5 6\nl=10\nr=4\n",
                         cseq=2), 200)
    assert {"start": uri("CM24"), "end": uri("CM1"), "capacity": 900, "free": 300, "latency": 10,
            "class": 4} in node.ctl("topology")["tunnels"]


def test_a_node_that_is_not_named_cm_makes_its_domain_reachable(lab):
    _, am, cm24, _ = start(lab)
    cm24.ask(cm24.advert("s=CM24@SIP.net\ne=CM9@core.example\nf=1 1 1\n"
                         "s=CM24@SIP.net\ne=edge@far.example\nf=1 1 1\n", cseq=2), 200)
    advert = am.wait_for_advert(lambda advert: b"d=far.example" in advert.body)
    assert b"core.example" not in advert.body


def test_a_burst_that_control_is_behind_with_is_left_to_be_repeated(lab):
    node, am, _, _ = start(lab)
    node.process.send_signal(signal.SIGSTOP)
    lab.cleanup.callback(node.process.send_signal, signal.SIGCONT)
    for i in range(1000):
        am.tell("BYE", call_id(), NAMED, headers={"Via": VIA})
        assert i % 20 or am.receive(0.002) is None
    assert am.receive(0.2) is None
    node.process.send_signal(signal.SIGCONT)
    assert node.count("control-busy") > 0
