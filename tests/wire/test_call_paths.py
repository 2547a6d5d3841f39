"""Ordinary calls on a route with `path`, at a real Admission Manager whose far end is scripted."""

import re
import signal

import pytest

from lab import wait_for
from launcher import refusal_of
from managers import Peer, holdings, uri, wait_until_holding
from shared import Redis, second_node
from sip import Stream, Udp, hang_up, phone, sdp, trunk
from sip import call as plain_call

BOB = "sip:bob@b.example"
G729 = b"v=0\r\nc=IN IP4 192.0.2.10\r\nm=audio 4000 RTP/AVP 18\r\n"
G711_OR_G729 = G729.replace(b"18", b"0 18")


def manager(lab, far, route={}, node={}, **changes):
    return lab.node(node={"uri": uri("AM_O"), "role": "am", **node},
                    peers=[{"uri": uri("AM_T"), "address": far.host_port}],
                    tunnels=[{"name": "out", "capacity": 1000, "to": uri("AM_T")}],
                    route={"tunnel": None, "path": uri("AM_T"), **route}, **changes)


def start(lab, **changes):
    far = Peer(lab, "AM_T", 5100)
    return manager(lab, far, **changes).start(), far, phone(lab), trunk(lab)


def rate_of(message):
    return int(re.search(rb"\nb=(\d+) ", message.body)[1])


def grant(far, rate):
    invite = far.expect("INVITE")
    assert rate_of(invite) == rate
    far.reply(invite)
    far.expect("ACK")
    return invite


def expect_release(far, node, path):
    bye = far.expect("BYE")
    assert bye["Call-ID"] == path["Call-ID"]
    far.reply(bye)
    wait_until_holding(node, {})
    assert node.ctl("paths") == []
    return bye


def ring(far, alice, bob, rate=100):
    sent = alice.send(alice.request("INVITE", BOB, body=sdp(rate)))
    return sent, grant(far, rate), bob.expect("INVITE")


def answer(alice, bob, invite, body):
    bob.send(invite.response(200, {"Contact": f"<{bob.contact()}>"}, body))
    ok = alice.expect(200)
    alice.send(alice.in_dialog("ACK", ok, int(ok["CSeq"].split()[0])))
    bob.expect("ACK")
    return ok


def call(far, alice, bob, rate=100):
    _, path, invite = ring(far, alice, bob, rate)
    return path, invite, answer(alice, bob, invite, sdp(rate))


def refuse(far, status=881):
    far.reply(far.expect("INVITE"), status)


@pytest.mark.parametrize("over", ["udp", "tcp"])
def test_a_path_is_reserved_before_ringing_and_follows_each_offer_and_answer(lab, over):
    node, far, alice, bob = start(lab, route={"tunnel": "out"}, workers=[0, 1])
    alice = Stream.connect(lab.phones, "192.0.2.10") if over == "tcp" else alice
    sent = alice.send(alice.request("INVITE", BOB, body=G711_OR_G729))
    alice.expect(100)
    path = far.expect("INVITE")
    assert rate_of(path) == 80
    bob.expect_nothing()
    far.reply(path)
    far.expect("ACK")
    invite = bob.expect("INVITE")
    assert invite.body == sent.body
    ok = answer(alice, bob, invite, G729)
    grant(far, 24)
    wait_until_holding(node, {"out": (0, 24)})
    assert node.ctl("paths") == [{
        "call_id": path["Call-ID"], "from": uri("AM_O"), "to": uri("AM_T"), "path": [uri("AM_T")],
        "rate": 24, "overdraft": 0, "owner": "call", "call": sent["Call-ID"]}]

    # The callee asks for more, which waits for the path; the caller refuses it.
    more = bob.send(bob.in_dialog("INVITE", invite, 1, body=sdp(500)))
    resize = far.expect("INVITE")
    assert (rate_of(resize), resize["Call-ID"]) == (500, path["Call-ID"])
    alice.expect_nothing()
    far.reply(resize)
    far.expect("ACK")
    alice.answer("INVITE", 488)
    alice.expect("ACK")
    bob.send(more.companion("ACK", bob.expect(488)))
    grant(far, 24)

    # The network refuses, and the far side never hears of it.
    alice.send(alice.in_dialog("UPDATE", ok, 2, body=sdp(600)))
    refuse(far, 802)
    assert alice.expect(488)["Warning"].startswith("370 ")
    wait_until_holding(node, {"out": (0, 24)})
    hang_up(alice, bob, ok)
    assert rate_of(expect_release(far, node, path)) == 24


def test_with_no_path_the_caller_gets_503_and_nothing_is_held(lab):
    node, far, alice, bob = start(lab, node={"hold": 1})
    for rate, at_the_far_end in (1001, None), (100, lambda: refuse(far)), \
            (100, lambda: (far.expect("INVITE"), far.expect("CANCEL"))):
        sent = alice.send(alice.request("INVITE", BOB, body=sdp(rate)))
        if at_the_far_end:
            at_the_far_end()
        refusal = alice.expect(503)
        assert refusal["Warning"].startswith("370 ") and not refusal["Retry-After"]
        alice.send(sent.companion("ACK", refusal))
        wait_until_holding(node, {})
    bob.expect_nothing()
    assert node.count("call-without-path") == 3 and node.ctl("status")["dataplane"]["calls"] == 0


def test_however_a_call_ends_its_path_is_released(lab):
    node, far, alice, bob = start(lab)
    sent = alice.send(alice.request("INVITE", BOB, body=sdp(100)))
    far.expect("INVITE")
    alice.ask(sent.companion("CANCEL"), 200)
    alice.send(sent.companion("ACK", alice.expect(487)))
    far.expect("CANCEL")
    wait_until_holding(node, {})

    sent, path, invite = ring(far, alice, bob)
    bob.send(invite.response(486))
    bob.expect("ACK")
    alice.send(sent.companion("ACK", alice.expect(486)))
    expect_release(far, node, path)

    path, invite, _ = call(far, alice, bob)
    hang_up(bob, alice, invite)
    expect_release(far, node, path)

    path, _, ok = call(far, alice, bob)
    alice.send(alice.in_dialog("INFO", ok, 2))
    bob.answer("INFO", 481)
    alice.expect(481)
    expect_release(far, node, path)

    _, path, invite = ring(far, alice, bob)
    bob.send(invite.response(200, {"Session-Expires": 1}, sdp(100)))
    expect_release(far, node, path)


def test_an_answer_that_needs_more_than_the_path_can_have_is_shown_and_made_good(lab):
    node, far, alice, bob = start(lab)
    _, path, invite = ring(far, alice, bob)
    ok = answer(alice, bob, invite, sdp(300))
    refuse(far, 802)
    node.wait_for_count("path-overdrawn", 1)
    assert [(row["rate"], row["overdraft"]) for row in node.ctl("paths")] == [(100, 200)]
    grant(far, 300)
    wait_until_holding(node, {"out": (0, 300)})

    # A refresh is never refused, even once the path has been taken away.
    far.tell("BYE", path["Call-ID"], ["AM_O"], cseq=9,
             headers={"From": uri("AM_T"), "To": uri("AM_O")})
    far.expect(200)
    assert [(row["call_id"], row["overdraft"]) for row in node.ctl("paths")] == [(None, 300)]
    alice.send(alice.in_dialog("INVITE", ok, 2, body=sdp(300)))
    answer(alice, bob, bob.expect("INVITE"), sdp(300))
    assert grant(far, 300)["Call-ID"] != path["Call-ID"]


def restart(node, how):
    if how == "stop":
        node.stop()
    elif how == "restart":
        node.process.send_signal(signal.SIGUSR1)
        node.process.wait()
    elif how != "dataplane":
        node.kill_control()
    if how in ("dataplane", "both"):
        node.kill_dataplanes()
    node.wait_until_serving() if how == "dataplane" else node.start()


@pytest.mark.parametrize("how", ["restart", "stop", "control", "dataplane", "both"])
def test_paths_outlive_either_process(lab, how):
    node, far, alice, bob = start(lab)
    path, _, ok = call(far, alice, bob)
    _, answered, late = ring(far, alice, bob, 200)
    _, declined, busy = ring(far, alice, bob, 300)
    for invite in late, busy:
        bob.send(invite.response(180))
        alice.expect(180)
    before = sorted(node.ctl("paths"), key=str)
    restart(node, how)
    far.expect_nothing()
    assert sorted(node.ctl("paths"), key=str) == before and holdings(node) == {"out": (0, 600)}

    alice.send(alice.in_dialog("INVITE", ok, 2, body=sdp(150)))
    resize = grant(far, 150)
    assert resize["Call-ID"] == path["Call-ID"] and int(resize["CSeq"].split()[0]) > 1
    answer(alice, bob, bob.expect("INVITE"), sdp(150))
    for ended, dialog in (path, ok), (answered, answer(alice, bob, late, sdp(200))):
        hang_up(alice, bob, dialog)
        assert far.answer("BYE")["Call-ID"] == ended["Call-ID"]
    bob.send(busy.response(486))
    expect_release(far, node, declined)


def test_what_calls_do_while_control_is_away_reaches_their_paths_afterwards(lab):
    node, far, alice, bob = start(lab)
    ended, _, first = call(far, alice, bob)
    shrunk, _, second = call(far, alice, bob, 200)
    node.kill_control()
    wait_for(lambda: "control process is gone" in node.log(), "the dataplane to notice")
    hang_up(alice, bob, first)
    alice.ask(alice.in_dialog("UPDATE", second, 2, body=sdp(201)), 503)
    alice.send(alice.in_dialog("INVITE", second, 3, body=sdp(50)))
    answer(alice, bob, bob.expect("INVITE"), sdp(50))
    alice.ask(alice.request("INVITE", BOB, body=sdp(100)), 503)
    node.start()
    told = {message.method: message for message in (far.receive(), far.receive())}
    assert [told[method]["Call-ID"] for method in ("BYE", "INVITE")] == [
        ended["Call-ID"], shrunk["Call-ID"]]
    far.reply(told["INVITE"])
    wait_until_holding(node, {"out": (0, 50)})

    # The BYE has had no answer, so the next process sends it again.
    restart(node, "both")
    far.forget()
    assert far.expect("BYE")["Call-ID"] == ended["Call-ID"]


def test_the_standby_is_silent_and_takes_the_paths_over(lab):
    far = Peer(lab, "AM_T", 5100)
    floating = {"access": "192.0.2.100", "core": "198.51.100.100"}
    one = manager(lab, far, redis={"server": Redis(lab).path},
                  **{side: {"floating": address} for side, address in floating.items()})
    two = second_node(lab, one)
    far.node = (floating["core"], 5060)
    alice = Udp(lab.phones, "192.0.2.10", 5060, floating["access"])
    bob = Udp(lab.trunk, "198.51.100.10", 5060, floating["core"])

    def move(old, new):
        for side, address in floating.items():
            if old:
                old.host.ip(f"addr del {address}/24 dev {side}")
            new.host.ip(f"addr add {address}/24 dev {side}")
        for peer in lab.phones, lab.trunk:
            peer.ip("neighbour flush all")
        wait_for(lambda: new.ctl("status")["role"] == "active", "the new role")

    two.start()
    move(None, one.start())
    path, _, ok = call(far, alice, bob)
    two.wait_until_held(0, 100)
    wait_for(lambda: two.ctl("status")["dataplane"]["calls"] == 2, "the call and its hold")
    assert two.ctl("paths") == [] and len({advert["Contact"] for advert in far.adverts}) == 1
    before = one.ctl("paths")
    for old, new, cseq, rate in (one, two, 2, 200), (two, one, 3, 300):
        move(old, new)
        wait_for(lambda: new.ctl("paths") == before, "the path")
        assert old.ctl("paths") == []
        alice.send(alice.in_dialog("INVITE", ok, cseq, body=sdp(rate)))
        assert grant(far, rate)["Call-ID"] == path["Call-ID"]
        answer(alice, bob, bob.expect("INVITE"), sdp(rate))
        old.wait_until_held(0, rate)
        before = new.ctl("paths")
    hang_up(alice, bob, ok)
    expect_release(far, one, path)


def test_a_path_needs_an_admission_manager_and_another_end(lab):
    far = Peer(lab, "AM_T", 5100)
    assert "`role: am`" in refusal_of(lab.node(route={"path": uri("AM_T")}))
    assert "names this node" in refusal_of(manager(lab, far, route={"path": uri("AM_O")}))
    node = manager(lab, far, node={"role": "cm"}).start()
    assert "warning: path reserves nothing" in node.log()
    plain_call(phone(lab), trunk(lab))
    assert holdings(node) == {}
