"""draft-gibson's Appendix A, sizes and traces, at a real Connection Manager before a wildcard."""

import time

from managers import call_id, holdings, names, start_among, wait_until_holding
from sip import build, phone, trunk

WILD = ("CM11", "*@*", "AM_T")
TRACED = {"Supported": "trace"}


def start(lab, **changes):
    made = start_among(lab, "CM11", ["AM_O", "CM24", "CM29"], {"CM24": {}, "CM29": {}}, **changes)
    for carrier in made[2:]:
        carrier.advertise("AM_T")
    return made


def fork(caller, *carriers, rate=100, **more):
    caller.tell("INVITE", call_id(), WILD, rate, **more)
    return [carrier.expect("INVITE") for carrier in carriers]


def test_a_terminal_rings_for_longer_than_a_hold_and_the_loser_is_cancelled(lab):
    node, caller, x, y = start(lab, node={"hold": 1})
    by_x, by_y = fork(caller, x, y)
    y.reply(by_y, 100)
    y.reply(by_y, 180)
    assert names(caller.expect(180), "Route") == ["CM11"]
    wait_until_holding(node, {"CM29": (100, 0)})
    time.sleep(0.6)
    assert holdings(node) == {"CM29": (100, 0)}
    y.reply(by_y)
    caller.expect(200)
    cancel = x.expect("CANCEL")
    assert cancel["Via"] == by_x["Via"] and "cause=200" in cancel["Reason"]
    wait_until_holding(node, {"CM29": (0, 100)})


def test_a_terminals_own_refusal_passes_a_wildcard_and_a_carriers_does_not(lab):
    node, caller, x, y = start(lab, node={"hold": 1})
    for status in 486, 603, 404, 302:
        _, by_y = fork(caller, x, y)
        y.reply(by_y, status)
        caller.expect(status)
        x.expect("CANCEL")
        wait_until_holding(node, {})
    for from_x, from_y, told in (802, 881, 801), (482, 883, 801), (500, 881, 500), \
            (None, 801, 801), (None, 503, 503):
        by_x, by_y = fork(caller, x, y)
        y.reply(by_y, from_y)
        caller.expect_nothing(0.1)
        if from_x:
            x.reply(by_x, from_x)
        caller.expect(told)
        wait_until_holding(node, {})


def test_an_answer_that_is_too_dear_or_too_large_ends_every_fork(lab):
    node, caller, x, y = start(lab, core={"max-size": 900})
    _, by_y = fork(caller, x, y)
    y.reply(by_y, rate=1001)
    assert not y.expect("CANCEL")["Reason"] and x.expect("CANCEL")["Reason"]
    refusal = caller.expect(801)

    # So says a node further on, whose other ways this one cannot know.
    _, by_y = fork(caller, x, y)
    y.send(by_y.response(801, {"Reason": refusal["Reason"]}))
    caller.expect(801, timeout=1)
    x.expect("CANCEL")

    _, by_y = fork(caller, x, y)
    y.send(by_y.response(200).padded(1200))
    assert "size limit" in caller.expect(500)["Warning"]
    y.expect("CANCEL")
    x.expect("CANCEL")
    wait_until_holding(node, {})
    assert node.count("path-confirmed") == 0 and node.count("too-large-dropped") == 1

    _, by_y = fork(caller, x, y)
    y.send(by_y.response(486).padded(1200))
    assert len(caller.expect(486)) <= 900


def test_room_that_is_only_held_for_now_is_refused_as_such(lab):
    node, caller, x, y = start(lab)
    _, by_y = fork(caller, x, y, rate=600)
    caller.tell("INVITE", call_id(), WILD, 600)
    assert caller.expect(801)["Retry-After"] == "0"
    y.reply(by_y)
    caller.expect(200)
    caller.tell("INVITE", call_id(), ("CM11", "CM29", "AM_T"), 600)
    assert not caller.expect(881)["Retry-After"]


MULTIPART = ("--b\r\nContent-Type: text/plain\r\n\r\nb=9\r\n"
             "--b\r\nContent-Type: application/sdp\r\n\r\nv=0\r\nb=70 80 90\r\n--b--\r\n")
BODIES = [("v=0\nb=AS:300\n", 300), ("v=0\nb= 8 32 64\nm=audio 4 RTP/AVP 0\nb=AS:64\n", 8),
          ("v=0\nm=audio 4 RTP/AVP 0\nb=64 0 0\nm=video 6 RTP/AVP 96\nb=400 0 0\n", 464),
          ("v=0\nm=audio 4 RTP/AVP 18\nm=video 0 RTP/AVP 96\nb=500 0 0\n", 24),
          ("v=0\nm=audio 4 RTP/AVP 0\nm=video 6 RTP/AVP 96\nb=400\n", 480), (MULTIPART, 70)]


def test_a_body_asks_the_same_of_a_path_as_of_a_call(lab):
    node, caller, x, _ = start(lab)
    alice, bob = phone(lab), trunk(lab)
    for text, rate in BODIES:
        kind = {"Content-Type": "multipart/mixed;boundary=b" if text is MULTIPART
                else "application/sdp"}
        caller.send(build("INVITE sip:AM_T@SIP.net SIP/2.1", {
            "From": "sip:AM_O@SIP.net;tag=AM", "To": "sip:AM_T@SIP.net", "Call-ID": call_id(),
            "Route": "<sip:CM11@SIP.net>, <sip:CM24@SIP.net>", "CSeq": "1 INVITE", **kind}.items(),
            text.encode()))
        invite = x.expect("INVITE")
        assert holdings(node) == {"CM24": (rate, 0)}, text
        alice.send(alice.request("INVITE", "sip:bob@b.example", kind, text.encode()))
        ordinary = bob.expect("INVITE")
        assert holdings(node) == {"CM24": (2 * rate, 0)}, text
        bob.send(ordinary.response(486))
        alice.expect(486)
        x.reply(invite, 881)
        caller.expect(881)
        wait_until_holding(node, {})


def test_a_traced_invite_gets_a_170_before_its_answer_and_others_are_passed_on(lab):
    node, caller, x, y = start(lab, node={"hold": 1})
    by_x, by_y = fork(caller, x, y, headers=TRACED)
    assert by_y["Supported"] == "trace"
    y.reply(by_y)
    trace = caller.expect(170)
    assert trace.first.startswith("SIP/2.1 ") and "tag=" in trace["To"]
    assert b"\r\nINVITE sip:AM_O@SIP.net SIP/2.1\r\n" in trace.body
    assert b"\r\nSIP/2.1 200 " in trace.body
    caller.expect(200)
    x.expect("CANCEL")
    x.send(by_x.response(170, {"Content-Type": trace["Content-Type"]}, trace.body))
    assert caller.expect(170).body == trace.body

    fork(caller, x, y, headers=TRACED)
    assert b"SIP/2.1 408 " in caller.expect(170).body
    caller.expect(408)
    caller.tell("INVITE", call_id(), WILD, "many", headers=TRACED)
    assert b"SIP/2.1 400 " in caller.expect(170).body
    caller.expect(400)
    assert node.count("traced") == 3
