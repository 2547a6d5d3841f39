"""The rows of docs/specifications.md that no test of a feature covers on its way."""

import hashlib

import mime
from fronts import ALICE, subscribe
from lab import wait_for
from sip import Listener, Stream, device, phone, sdp, small_phone, trunk

BIG = b"precious" * 1000
BOB = "sip:bob@b.example"
EXTERNAL = "message/external-body"


def test_khartabil_a_new_max_size_replaces_the_old_and_a_413_in_a_dialog_goes_upstream(lab):
    node = lab.start()
    alice, far = small_phone(lab, limit=900), trunk(lab)
    alice.register("alice", ";max-size=1400")
    assert [row["max_size"] for row in node.ctl("bindings")] == [1400]
    dialog, _ = subscribe(alice, far)
    far.send(far.in_dialog("NOTIFY", dialog, 2, body=b"x" * 600))
    alice.answer("NOTIFY", 413, {"Accept": EXTERNAL})
    far.expect(413)
    far.send(far.request("MESSAGE", ALICE, body=b"x" * 600))
    alice.answer("MESSAGE", 413, {"Accept": "text/plain"})
    far.expect(413)
    assert node.ctl("content") == []


def test_khartabil_a_configured_limit_holds_only_for_udp(lab):
    lab.start(core={"max-size": 900})
    sender, far = trunk(lab, 5070), Listener(lab.trunk, "198.51.100.10", 5060)
    uri = "sip:198.51.100.10"
    assert sender.ask(sender.request("OPTIONS", uri).padded(1200), 513)["Proxy-Max-Size"] == "900"
    sender.send(sender.request("OPTIONS", f"{uri};transport=tcp").padded(1200))
    assert len(far.answer("OPTIONS")) > 1200


def test_rfc_4483_and_rfc_8262_what_moves_and_what_is_left_alone(lab):
    node = lab.start()
    alice, far = small_phone(lab), trunk(lab)
    own = {"Content-Type": "image/png", "Content-Disposition": "icon;handling=optional",
           "Content-Description": "A face"}
    kin = {name: "<http://a.example/x>" for name in ("Call-Info", "Alert-Info", "Error-Info")}
    far.ask(far.request("MESSAGE", ALICE, {**own, **kin}, BIG), 202)
    message = alice.answer("MESSAGE", 415, {"Accept": f"text/plain, {EXTERNAL}"})
    reference = mime.parse(message)
    [inner] = reference.get_payload()
    assert {name: inner[name] for name in own} == own
    assert {name: message[name] for name in kin} == kin
    assert [name for name, _ in message.headers if name.startswith("content-")] == [
        "content-type", "content-length"]

    # That 415 was for the image alone.
    wait_for(lambda: node.ctl("content")[0]["status"] == 415, "the delivery to fail")
    far.ask(far.request("MESSAGE", ALICE, own, BIG + b"!"), 202)
    assert mime.parse(alice.answer("MESSAGE")).get_payload(0)["Content-ID"] != inner["Content-ID"]

    upgrade = lab.phones.run("curl", "-si", "-H", "Upgrade: TLS/1.0", "-H", "Connection: Upgrade",
                             reference.get_param("url")).stdout
    assert upgrade.startswith(b"HTTP/1.1 200") and b"Upgrade" not in upgrade

    # Without the node's secret, the same bytes give no hint of their Content-ID.
    assert node.stop() == 0
    lab.start()
    alice.register("alice", ";max-size=1300")
    far.ask(far.request("MESSAGE", ALICE, own, BIG), 202)
    again = mime.parse(alice.answer("MESSAGE"))
    assert again.get_param("hash") == hashlib.sha1(BIG).hexdigest()
    assert again.get_payload(0)["Content-ID"] != inner["Content-ID"]


def test_all_bindings_ring_whatever_their_q_or_max_breadth_and_are_told_of_a_6xx(lab):
    lab.start()
    phones, far = [phone(lab, 6000 + number) for number in range(17)], trunk(lab)
    for number, each in enumerate(phones[:16]):
        ok = each.register("alice", headers={"Contact": f"<{each.contact()}>;q=0.{number:02}"})
        assert f";q=0.{number:02};" in ok["Contact"]
    phones[16].ask(phones[16].registration("alice"), 503)
    far.ask(far.request("INVITE", ALICE, {"Max-Breadth": 1}, sdp(10)), 100)
    invites = [each.answer("INVITE", 180) for each in phones[:16]]
    phones[0].send(invites[0].response(603))
    assert {each.expect("CANCEL")["Reason"] for each in phones[1:16]} == {"SIP;cause=603"}


def test_a_3xx_goes_upstream_and_is_not_followed(lab):
    lab.start()
    caller = Stream.connect(lab.phones, "192.0.2.10")
    callee, elsewhere = trunk(lab), trunk(lab, 5070)
    caller.ask(caller.request("INVITE", BOB, body=sdp(10)), 100)
    callee.answer("INVITE", 302, {"Contact": f"<{elsewhere.contact()}>"})
    assert caller.expect(302)["Contact"] == f"<{elsewhere.contact()}>"
    elsewhere.expect_nothing()


def test_a_relay_gets_no_100_and_a_vias_maddr_is_ignored(lab):
    lab.start(route={"to": "sip:198.51.100.10;transport=tcp"})
    caller, callee = Stream.connect(lab.phones, "192.0.2.10"), Listener(lab.trunk, "198.51.100.10",
                                                                        5060)
    caller.send(caller.request("INVITE", BOB, body=sdp(10)))
    callee.answer("INVITE", 180)
    assert caller.receive().status == 180

    alice, elsewhere, far = phone(lab), phone(lab, address="192.0.2.11"), trunk(lab, 5070)
    far.register("far")
    via = {"Via": "SIP/2.0/UDP 192.0.2.10;maddr=192.0.2.11;branch=z9hG4bKm"}
    alice.ask(alice.request("OPTIONS", "sip:192.0.2.1", via), 200)
    alice.send(alice.request("MESSAGE", "sip:far@example.com", via))
    far.answer("MESSAGE")
    alice.expect(200)
    elsewhere.expect_nothing(0)


def test_rfc_5626_a_ping_gets_its_pong_and_outbound_is_not_announced(lab):
    lab.start()
    alice = Stream.connect(lab.phones, "192.0.2.10")
    ok = alice.register("alice", headers={**device("a", more=";reg-id=1"),
                                          "Supported": "outbound, path"})
    assert b"outbound" not in ok.data
    assert b"outbound" not in alice.ask(alice.request("OPTIONS", "sip:192.0.2.1"), 200).data
    alice.send(b"\r\n\r\n")
    assert alice.socket.recv(10) == b"\r\n"


def test_rfc_3263_a_name_with_only_an_aaaa_record(lab):
    lab.start_name_server("host-record=six.example,2001:db8:c::10\n")
    lab.start(dns={"servers": ["127.0.0.1"]}, route={"to": "sip:six.example"})
    alice, far = phone(lab), trunk(lab, address="2001:db8:c::10")
    alice.send(alice.request("MESSAGE", BOB))
    far.answer("MESSAGE")
    alice.expect(200)
