"""Where a call's path meets forks, tunnels of other kinds, reloads and restarts."""

import time

import pytest

from lab import wait_for
from managers import Peer, holdings, start_among, uri, wait_until_holding
from sip import hang_up, phone, sdp, trunk
from test_call_paths import (BOB, answer, call, expect_release, grant, manager, restart, ring,
                             start)


def start_with_two_ends(lab):
    ends = Peer(lab, "AM_T", 5100), Peer(lab, "AM_U", 5101)
    node = lab.start(
        node={"uri": uri("AM_O"), "role": "am"},
        peers=[{"uri": uri(end.name), "address": end.host_port} for end in ends],
        tunnels=[{"name": end.name, "capacity": 1000, "to": uri(end.name)} for end in ends],
        routes=[{"match": "b.example", "to": "sip:198.51.100.10:5060", "path": uri("AM_T")},
                {"match": "c.example", "to": "sip:198.51.100.10:5062", "path": uri("AM_U")},
                {"match": "d.example", "to": "sip:198.51.100.10:5062"}])
    return node, *ends, phone(lab), trunk(lab), trunk(lab, 5062)


def fork(alice, sent, domain):
    same = {name: sent[name] for name in ("Call-ID", "To")}
    alice.send(alice.request("INVITE", f"sip:carol@{domain}", same, sdp(100)))


def test_a_fork_that_loses_gives_its_own_path_back(lab):
    node, far, other, alice, bob, carol = start_with_two_ends(lab)
    sent, path, invite = ring(far, alice, bob)
    fork(alice, sent, "c.example")
    grant(other, 100)
    answer(alice, carol, carol.expect("INVITE"), sdp(100))
    bob.send(invite.response(487, tag="bob"))
    assert far.answer("BYE")["Call-ID"] == path["Call-ID"]
    wait_until_holding(node, {"AM_U": (0, 100)})


@pytest.mark.parametrize("domain", ["c.example", "d.example"])
def test_a_fork_that_finds_no_path_takes_no_other_with_it(lab, domain):
    node, far, other, alice, _, carol = start_with_two_ends(lab)
    sent = alice.send(alice.request("INVITE", BOB, body=sdp(100)))
    sought = far.expect("INVITE")
    fork(alice, sent, domain)
    if domain == "c.example":
        grant(other, 100)
    invite = carol.expect("INVITE")
    far.reply(sought, 881)
    alice.send(sent.companion("ACK", alice.expect(503)))
    ok = answer(alice, carol, invite, sdp(100))
    assert [row["to"] for row in node.ctl("paths")] == [uri("AM_U")] * (domain == "c.example")
    alice.send(alice.in_dialog("INVITE", ok, 2, body=sdp(100)))
    answer(alice, carol, carol.expect("INVITE"), sdp(100))


@pytest.mark.parametrize("changes", [
    {"route": {"tunnel": "out"}}, {"core": {"tunnel": "out"}},
    {"route": {"to": None, "trunk": "k"},
     "trunks": [{"name": "k", "probe": 0, "tunnel": "out", "servers": "sip:198.51.100.10"}]}])
def test_a_tunnel_of_the_path_is_charged_once_wherever_it_is_named(lab, changes):
    node, far, alice, bob = start(lab, **changes)
    call(far, alice, bob)
    assert holdings(node) == {"out": (0, 100)}


def test_all_the_tries_share_one_hold(lab):
    node, *edges = start_among(
        lab, "AM_O", ["CM11", "CM13"], {"CM11": {}, "CM13": {}}, node={"hold": 4, "paths": 1},
        routes=[{"match": "b.example", "to": "sip:198.51.100.10:5060", "path": uri("AM_T")}])
    for edge in edges:
        edge.advertise("AM_T")
    alice, tried = phone(lab), set()
    alice.send(alice.request("INVITE", BOB, body=sdp(100)))
    alice.expect(100)
    began = time.monotonic()
    while not (final := alice.receive(0.02)):
        tried |= {edge.name for edge in edges if edge.receive(0)}
    assert final.status == 503 and len(tried) == 2 and time.monotonic() - began < 7.5


@pytest.mark.parametrize("how", ["restart", "stop"])
def test_a_caller_that_waits_is_refused_as_the_node_stops(lab, how):
    far, alice = Peer(lab, "AM_T", 5100), phone(lab)
    node = manager(lab, far, access={"tunnel": "in"})
    node.config["tunnels"].append({"name": "in", "capacity": 1000})
    node.start()
    alice.send(alice.request("INVITE", BOB, body=sdp(100)))
    far.expect("INVITE")
    restart(node, how)
    alice.expect(503)
    assert "in" not in holdings(node)


def test_a_call_whose_path_is_being_replaced_gets_one_after_a_restart(lab):
    node, far, alice, bob = start(lab, node={"session": 2, "hold": 1})
    _, _, ok = call(far, alice, bob)
    while (message := far.receive(10)).method != "BYE":
        pass
    far.reply(message)
    node.config["node"].update(session=600, hold=4)
    restart(node, "restart")

    def has_a_path():
        if (message := far.receive(0.05)) and message.method in ("INVITE", "BYE"):
            far.reply(message)
        return [(row["rate"], row["call"]) for row in node.ctl("paths")] == [(100, ok["Call-ID"])]
    wait_for(has_a_path, "a new path", timeout=20)


def test_a_path_guards_its_call_after_its_route_has_lost_the_key(lab):
    node, far, alice, bob = start(lab)
    path, _, ok = call(far, alice, bob)
    assert "a call's" in node.run_ctl("resize", path["Call-ID"], "--rate", "10").stderr
    del node.config["routes"][0]["path"]
    node.reload()
    grown = alice.send(alice.in_dialog("INVITE", ok, 2, body=sdp(5000)))
    alice.send(grown.companion("ACK", alice.expect(488)))
    hang_up(alice, bob, ok)
    expect_release(far, node, path)


def test_a_ringing_call_keeps_what_it_has_while_control_is_away(lab):
    node, far, alice, bob = start(lab)
    sent, _, invite = ring(far, alice, bob)
    bob.send(invite.response(183, {"Contact": f"<{bob.contact()}>", "Require": "100rel",
                                   "RSeq": 1}, sdp(100)))
    early = alice.expect(183)
    node.kill_control()
    wait_for(lambda: "control process is gone" in node.log(), "the dataplane to notice")
    alice.send(sent)
    alice.expect_nothing()
    alice.send(alice.in_dialog("UPDATE", early, 2, body=sdp(100)))
    bob.answer("UPDATE", body=sdp(100))
    alice.expect(200)
    alice.ask(alice.in_dialog("UPDATE", early, 3, body=sdp(101)), 503)
