"""A phone dials a number: the challenge and the rewriting, on the real programs."""

import pytest

from sip import Stream, call, hang_up, phone, refused, sdp, signed, trunk

ALICE = {"From": "<sip:alice@example.com>;tag=a"}
ABROAD = {"match": "example.com", "prefix": "00", "strip": 2, "prepend": "+",
          "to": "sip:198.51.100.10", "tunnel": "core-a"}
NUMBER = "sip:0044-20@example.com"


def start(lab):
    node = lab.start(registrar={"auth": "digest"}, routes=[ABROAD])
    node.ctl("user", "add", "alice@example.com", stdin="secret\n")
    return node


def connect(lab, stream):
    return Stream.connect(lab.phones, "192.0.2.10") if stream else phone(lab)


def dial(alice, password="secret"):
    invite = alice.request("INVITE", NUMBER, ALICE, sdp(80))
    return signed(invite, refused(alice, invite, 407), "alice", password)


@pytest.mark.parametrize("stream", [False, True])
def test_a_user_calls_a_number_and_is_challenged_once(lab, stream):
    node = start(lab)
    alice, far = connect(lab, stream), trunk(lab)
    alice.send(dial(alice))
    invite = far.answer("INVITE", body=sdp(80))
    assert invite.uri == "sip:+4420@example.com" and NUMBER in invite["To"]
    assert invite["Proxy-Authorization"] is None
    ok = alice.expect(200)
    assert [row["tunnel"] for row in node.ctl("reservations")] == ["core-a"]
    alice.send(alice.in_dialog("INVITE", ok, 3, body=sdp(80)))
    far.answer("INVITE", body=sdp(80))
    alice.expect(200)
    hang_up(far, alice, invite)
    assert node.ctl("reservations") == []


@pytest.mark.parametrize("stream", [False, True])
def test_a_cancel_has_the_number_that_its_invite_had(lab, stream):
    start(lab)
    alice, far = connect(lab, stream), trunk(lab)
    invite = alice.send(dial(alice))
    ringing = far.answer("INVITE", 180)
    alice.expect(180)
    alice.send(invite.companion("CANCEL"))
    cancel = far.expect("CANCEL")
    assert (cancel.uri, cancel.values("Via")[0]) == (ringing.uri, ringing.values("Via")[0])


def test_no_stranger_reaches_the_carrier(lab):
    start(lab)
    alice, far = phone(lab), trunk(lab)
    refused(alice, dial(alice, "guess"), 407)
    refused(alice, alice.request("INVITE", NUMBER, {"From": "<sip:x@b.example>;tag=x"}), 403)
    alice.ask(alice.request("MESSAGE", NUMBER, ALICE), 407)
    far.expect_nothing()


def test_the_token_of_an_open_route_is_no_key_once_that_is_closed(lab):
    emergency = {"match": "example.com", "prefix": "112", "open": True, "to": ABROAD["to"]}
    node = lab.start(registrar={"auth": "digest"}, routes=[emergency], tunnels=None)
    stranger, far = phone(lab), trunk(lab)
    _, ok = call(stranger, far, "sip:112@example.com")
    hang_up(stranger, far, ok)
    node.config["routes"] = []
    node.reload()
    refused(stranger, stranger.in_dialog("INVITE", ok, 9), 403)
    far.expect_nothing()
