"""Registration, with and without digest."""

import pytest

from lab import wait_for
from sip import Message, call, credentials, hang_up, phone, sdp, trunk


def contacts(response):
    return [line.split(">")[0].lstrip("<") for line in response.lines("Contact")]


def digest_node(lab, **changes):
    node = lab.start(registrar={"auth": "digest", "algorithms": ["MD5", "SHA-256"]}, **changes)
    for user in ("alice", "bob"):
        node.ctl("user", "add", f"{user}@example.com", stdin=f"{user}'s secret\n")
    return node


def signed_registration(agent, aor_user, user, password, offer=0):
    challenge = agent.ask(agent.registration(aor_user), 401).lines("WWW-Authenticate")[offer]
    assert 'realm="example.com"' in challenge and 'qop="auth"' in challenge
    proof = credentials(challenge, "REGISTER", "sip:example.com", user, password)
    return challenge, agent.registration(aor_user, headers={"Authorization": proof})


@pytest.mark.parametrize("offer, algorithm", [(0, "MD5"), (1, "SHA-256")])
def test_digest_takes_each_count_once(lab, offer, algorithm):
    node = digest_node(lab)
    alice, thief = phone(lab), phone(lab, address="192.0.2.11")
    challenge, request = signed_registration(alice, "alice", "alice", "alice's secret", offer)
    assert f"algorithm={algorithm}" in challenge
    alice.ask(request, 200)
    alice.ask(request, 200)

    stolen = {"Authorization": request["Authorization"]}
    thief.ask(thief.registration("alice", headers=stolen), 401)
    alice.ask(alice.registration("alice", ";x=1", stolen), 401)
    again = credentials(challenge, "REGISTER", "sip:example.com", "alice", "alice's secret", 2)
    alice.register("alice", headers={"Authorization": again})
    assert [row["contact"] for row in node.ctl("bindings")] == [alice.contact()]


def test_only_the_user_changes_the_bindings(lab):
    node = digest_node(lab)
    agent = phone(lab)
    agent.ask(signed_registration(agent, "alice", "alice", "wrong")[1], 401)
    agent.ask(signed_registration(agent, "carol", "carol", "")[1], 401)
    agent.ask(signed_registration(agent, "alice", "bob", "bob's secret")[1], 403)
    assert node.ctl("bindings") == []
    assert (node.count("bad-credentials"), node.count("wrong-user")) == (2, 1)

    agent.ask(signed_registration(agent, "alice", "alice", "alice's secret")[1], 200)
    node.ctl("user", "del", "alice@example.com")
    assert node.ctl("user", "list") == [{"user": "bob@example.com"}]
    agent.ask(agent.request("MESSAGE", "sip:alice@example.com"), 404)


def test_expiry_is_the_parameter_then_the_header_then_the_default(lab):
    lab.start(registrar={"min-expires": 60, "max-expires": 7200})
    alice = phone(lab)
    for param, header, granted in [(";expires=100", 200, 100), (";expires=100", None, 100),
                                   ("", 200, 200), ("", None, 3600), ("", 10 ** 30, 7200)]:
        ok = alice.register("alice", headers={"Contact": f"<{alice.contact()}>{param}",
                                              "Expires": header})
        assert ok["Contact"] == f"<{alice.contact()}>;expires={granted}"
    brief = alice.ask(alice.registration("alice", headers={"Expires": 59}), 423)
    assert brief["Min-Expires"] == "60"


def test_bindings_change_as_rfc_3261_says(lab):
    node = lab.start(registrar={"max-contacts": 2})
    alice = phone(lab)

    def register(cseq, contact, status=200, **headers):
        return alice.ask(alice.registration("alice", headers={
            "Call-ID": "one", "CSeq": f"{cseq} REGISTER", "Contact": contact, **headers}), status)

    register(1, "<sip:a@h;max-size=900>, <sip:b@h>")
    assert contacts(register(2, "<sip:a@H;max-size=1300>")) == [
        "sip:a@H;max-size=1300", "sip:b@h"]
    assert [row["max_size"] for row in node.ctl("bindings")] == [1300, None]
    register(1, "<sip:b@h>;expires=0, <sip:a@h>", 400)
    register(3, "<sip:c@h>", 503)
    register(3, "<sip:a@h;max-size=lots>", 400)
    register(3, "*", 400)
    assert register(3, "<sip:a@h>", 420, Require="magic")["Unsupported"] == "magic"
    assert len(contacts(register(3, None))) == 2
    assert contacts(register(4, "<sip:b@h>;expires=0")) == ["sip:a@H;max-size=1300"]
    assert contacts(register(5, "*", Expires=0)) == []
    alice.ask(alice.registration("alice", headers={"To": "<sip:alice@else.example>"}), 404)


def test_an_answer_that_no_datagram_can_hold_is_counted(lab):
    node = lab.start()
    alice = phone(lab)
    alice.register("alice", ";p=" + "x" * 1900)

    def query(padding):
        via = f"SIP/2.0/UDP {alice.host_port};branch=z9hG4bK{'x' * padding}"
        return alice.registration("alice", headers={"Via": via, "Contact": None})

    room = 65507 - len(alice.ask(query(0), 200))
    assert len(alice.ask(query(room), 200)) == 65507
    alice.send(query(room + 21))
    node.wait_for_count("too-large-dropped", 1)
    alice.register("bob")


def test_a_binding_expires(lab):
    node = lab.start(limits={"bindings": 1})
    alice, caller = phone(lab), trunk(lab)
    alice.register("alice", headers={"Expires": 1})
    alice.ask(alice.registration("bob"), 503)
    wait_for(lambda: not node.ctl("bindings"), "the binding to expire")
    wait_for(lambda: alice.send(alice.registration("bob")) and alice.receive().status == 200,
             "its room to come free")
    caller.ask(caller.request("MESSAGE", "sip:alice@example.com"), 404)


def test_a_phone_behind_nat_is_reached_where_it_registered_from(lab):
    lab.start()
    alice, caller = phone(lab, 40123), trunk(lab)
    private = "sip:alice@10.0.0.5:5060"
    alice.register("alice", headers={"Contact": f"<{private}>",
                                     "Via": "SIP/2.0/UDP 10.0.0.5;rport;branch=z9hG4bKnat"})
    caller.send(caller.request("INVITE", "sip:%61lice@EXAMPLE.com", body=sdp(80)))
    assert alice.answer("INVITE", 200, {"Contact": f"<{private}>"}).uri == private
    hang_up(caller, alice, caller.expect(200))


def test_a_trusted_binding_is_reached_at_its_contact_or_by_its_path(lab):
    lab.start()
    proxy, target, caller = trunk(lab, 5070), trunk(lab, address="198.51.100.11"), phone(lab)
    proxy.register("direct", headers={"Contact": f"<{target.contact()}>"})
    hang_up(caller, target, call(caller, target, "sip:direct@example.com")[1])

    path = "<sip:198.51.100.11;lr>"
    assert proxy.register("far", headers={"Contact": "<sip:far@10.0.0.5>", "Path": path})["Path"]
    caller.send(caller.request("MESSAGE", "sip:far@example.com"))
    message = target.expect("MESSAGE")
    assert (message.uri, message["Route"]) == ("sip:far@10.0.0.5", path)


@pytest.mark.parametrize("name, status, bound", [
    ("escnull", 200, ["sip:%00%00@host5.example.com", "sip:%00@host5.example.com"]),
    ("cparam01", 200, ["sip:+19725552222@gw1.example.net"]),
    ("cparam02", 200, ["sip:+19725552222@gw1.example.net;unknownparam"]),
    ("regescrt", 200, ["sip:user@example.com?Route=%3Csip:sip.example.com%3E"]),
    ("dblreq", 200, ["sip:j.user@host.example.com"]),
    ("regbadct", 400, []),
    ("unksm2", 400, []),
])
def test_rfc_4475_registrations(lab, conformance, name, status, bound):
    lab.start()
    request = Message((conformance / "rfc4475" / f"{name}.dat").read_bytes())
    assert contacts(phone(lab).ask(request, status)) == bound


def test_senders_authenticate_before_they_reserve_or_store(lab):
    node = digest_node(lab, access={"authenticate": True}, route={"external-body": True})
    alice, callee = phone(lab), trunk(lab)
    me = {"From": "<sip:alice@example.com>;tag=a"}

    def authenticated(method, body, user="alice"):
        first = alice.request(method, "sip:bob@b.example", me, body)
        challenge = alice.ask(first, 407)
        if method == "INVITE":
            alice.send(first.companion("ACK", challenge))
        proof = credentials(challenge["Proxy-Authenticate"], method, first.uri, user,
                            f"{user}'s secret")
        return alice.request(method, first.uri, {**me, "Proxy-Authorization": proof}, body)

    alice.ask(alice.request("INVITE", "sip:bob@b.example", body=sdp(80)), 403)
    alice.ask(authenticated("INVITE", sdp(80), "bob"), 403)
    message = authenticated("MESSAGE", b"x" * 3000)
    invite = authenticated("INVITE", sdp(80))
    assert node.held() == (0, 0) and node.ctl("content") == []
    callee.expect_nothing()

    alice.ask(message, 202)
    assert callee.answer("MESSAGE")["Proxy-Authorization"] is None
    for _ in range(2):
        callee.forget()
        alice.send(invite)
        arrived = callee.expect("INVITE")
    assert arrived["Proxy-Authorization"] is None
    callee.send(arrived.response(200, body=sdp(80)))
    ok = alice.expect(200)
    alice.send(alice.in_dialog("INVITE", ok, 2, body=sdp(90)))
    callee.expect("INVITE")
    assert node.held() == (10, 80)
