"""`sipweirctl refusals`, and the same causes in `capture`."""

import json
import re
import time

import pytest

from lab import ROOT, wait_for
from sip import Stream, call, phone, refused, sdp, signed, small_phone, trunk
from test_operator import capturing, rows

BOB = "sip:bob@b.example"


def last(node, verdict):
    return wait_for(lambda: node.ctl("refusals", "--where", f"verdict={verdict}"), verdict)[-1]


def test_each_refusal_names_its_sender_its_cause_and_the_key(lab):
    node = lab.start(route={"max-size": 1200})
    assert "Nothing has been" in node.run_ctl("refusals").stdout
    alice, bob = phone(lab), trunk(lab)
    _, ok = call(alice, bob, rate=600)
    assert node.ctl("refusals") == []

    began = time.time()
    sent = alice.request("INVITE", "sip:x@elsewhere.example", body=sdp(1))
    refused(alice, sent, 403)
    row = last(node, "forbidden")
    assert (row["status"], row["source"], row["interface"], row["transport"], row["call_id"]) == (
        403, "192.0.2.10:5060", "access", "udp", sent["Call-ID"])
    assert row["line"] == sent.first and began <= row["time_us"] / 1e6 <= time.time()
    assert "`routes`" in row["reason"] and row["from"] in sent["From"]

    alice.ask(alice.request("MESSAGE", BOB, {"Route": "<sip:sbc.example;lr>"}), 403)
    assert "`aliases`" in last(node, "forbidden")["reason"]
    ack = alice.in_dialog("ACK", ok, 1)
    alice.send(ack.replaced("From", ack["From"] + "x"))
    row = wait_for(lambda: node.ctl("refusals", "--where", "method=ACK"), "the lost ACK")[0]
    assert row["status"] is None and "Record-Route" in row["reason"]

    alice.ask(alice.request("BYE", "sip:bob@198.51.100.10", {"To": ok["To"]}), 403)
    assert "SIP ALG" in last(node, "forbidden")["reason"]
    alice.ask(alice.request("REGISTER", "sip:example.com", {"To": "<sip:a@other.example>"}), 404)
    assert last(node, "not-found")["reason"].startswith("The host in To")

    refused(alice, alice.request("INVITE", BOB, body=sdp(401)), 503)
    assert "401 kbit/s in tunnel core-a" in last(node, "tunnel-full")["reason"]
    seen = alice.ask(alice.request("MESSAGE", BOB).padded(1300), 513)["Proxy-Seen-Size"]
    reason = last(node, "too-large")["reason"]
    assert f"{seen} bytes and the limit is 1200, from the route's `max-size`" in reason
    assert "198.51.100.10:5060, by interface core" in reason

    alice.send(alice.request("MESSAGE", BOB))
    bob.send(bob.expect("MESSAGE").response(200, body=b"x" * 2000))
    row = last(node, "too-large-dropped")
    assert "`oversize-response: fragment`" in row["reason"] and "`mtu`" in row["reason"]
    assert (row["source"], row["method"]) == ("198.51.100.10:5060", "MESSAGE")
    alice.ask(alice.request("MESSAGE", BOB, {"Max-Forwards": "many"}), 400)
    assert last(node, "malformed")["reason"] == "Malformed Max-Forwards"

    times = [row["time_us"] for row in node.ctl("refusals")]
    assert times == sorted(times) and len(times) == 9
    shown = node.run_ctl("refusals", "--match", sent["Call-ID"]).stdout
    assert "forbidden, answered 403, from 192.0.2.10:5060" in shown and sent.first in shown


def test_what_control_refuses_is_listed_once(lab):
    node = lab.start(registrar={"auth": "digest"}, route={"to": "sip:198.51.100.10;transport=tcp"})
    node.ctl("user", "add", "alice@example.com", stdin="secret\n")
    alice = phone(lab)
    request = alice.registration("alice")
    challenge = alice.ask(request, 401)
    assert node.ctl("refusals") == []
    alice.ask(signed(request, challenge, "alice", "wrong"), 401)
    assert "password" in last(node, "bad-credentials")["reason"]

    alice.ask(alice.request("MESSAGE", BOB), 503)
    assert "198.51.100.10:5060" in last(node, "connection-failed")["reason"]
    stream = Stream.connect(lab.phones, "192.0.2.10")
    stream.ask(stream.request("MESSAGE", "sip:nobody@example.com"), 404)
    assert last(node, "not-found")["transport"] == "tcp"
    assert len(node.ctl("refusals")) == 3


def test_a_remedy_that_is_only_tried_is_no_refusal(lab):
    node = lab.start()
    alice, far = small_phone(lab), trunk(lab)
    far.ask(far.request("MESSAGE", "sip:alice@example.com", body=b"x" * 5000), 202)
    alice.answer("MESSAGE")
    assert node.ctl("refusals") == []
    far.ask(far.request("MESSAGE", "sip:alice@example.com", body=b"x" * 500).padded(1600), 513)
    [row] = node.ctl("refusals")
    assert "the target's own" in row["reason"]


def test_a_flood_of_one_cause_leaves_the_others(lab):
    node = lab.start(workers=[0, 1], core={"spread": True})
    alice, far = phone(lab), trunk(lab)
    alice.ask(alice.request("MESSAGE", "sip:x@elsewhere.example"), 403)
    for i in range(2500):
        far.ask(far.request("MESSAGE", f"sip:{i}@example.com"), 404)
    listed = node.ctl("refusals")
    assert [row["verdict"] for row in listed] == ["forbidden"] + ["not-found"] * 999
    assert [row["line"] for row in listed[1:]] == [
        f"MESSAGE sip:{i}@example.com SIP/2.0" for i in range(1501, 2500)]


def test_what_is_refused_while_control_is_away_is_kept_and_stays_text(lab):
    node = lab.start()
    alice = phone(lab)
    node.kill_control()
    wait_for(lambda: "control process is gone" in node.log(), "the dataplane to notice")
    alice.ask(alice.registration("alice"), 503)
    alice.send(b"\x1b[2J\x9b\xff" + b"noise " * 100)
    node.start()
    assert [row["verdict"] for row in node.ctl("refusals")] == ["control-busy", "not-sip"]
    shown = node.run_ctl("refusals").stdout
    assert "\\x1b[2J\\x9b\\xffnoise" in shown and "\x1b" not in shown and "...\n" in shown


def test_every_key_that_a_reason_names_is_in_the_reference():
    reference = "".join((ROOT / "docs" / page).read_text()
                        for page in ("configuration.md", "cli.md"))
    source = re.sub(r'"\s*\n\s*"', "", (ROOT / "control/operator/reasons.c").read_text())
    names = {name for name in re.findall(r"`([^`]+)`", source) if not name.startswith("ethtool")}
    assert len(names) > 40
    for name in names:
        for word in name.removeprefix("sipweirctl ").split(":")[0].split("."):
            assert f"`{word}" in reference, name


@pytest.mark.parametrize("option, value, wanted", [
    ("--method", "bye", ["BYE", "SIP/2.0 200"]),
    ("--user", "carol@example.com", ["MESSAGE"]),
    ("--user", "sip:bob", ["INVITE", "SIP/2.0 200", "ACK", "BYE", "SIP/2.0 200"]),
    ("--status", "4xx", ["MESSAGE"]),
    ("--status", "200", ["SIP/2.0 200", "SIP/2.0 200", "OPTIONS"])])
def test_a_capture_is_filtered_by_method_user_and_status(lab, option, value, wanted):
    node = lab.start()
    alice, bob = phone(lab), trunk(lab)
    process = capturing(node, "--json", option, value, "-c", str(len(wanted)), log="seen")
    _, ok = call(alice, bob)
    alice.send(alice.in_dialog("BYE", ok, 2))
    bob.answer("BYE")
    alice.expect(200)
    bob.ask(bob.request("MESSAGE", "sip:carol@example.com"), 404)
    bob.ask(bob.request("OPTIONS", "sip:198.51.100.1"), 200)
    assert process.wait(10) == 0
    seen = [json.loads(row) for row in rows(lab, "seen")]
    assert [row["received"]["line"][:len(start)] for row, start in zip(seen, wanted)] == wanted
    assert [row["refused"] for row in seen] == [start == "MESSAGE" for start in wanted]


def test_a_capture_shows_a_refusal_as_one(lab):
    node = lab.start()
    alice = phone(lab)
    process = capturing(node, "-c", "1", log="seen")
    alice.ask(alice.request("MESSAGE", "sip:x@elsewhere.example"), 403)
    assert process.wait(10) == 0
    [line] = rows(lab, "seen")
    assert "192.0.2.10:5060 > sipweir" in line and "REFUSED 403: The Request-URI's host" in line
    assert "such as 404" in node.run_ctl("capture", "--status", "4x").stderr


def test_a_reservation_has_an_age_that_outlives_a_restart(lab):
    node = lab.start()
    call(phone(lab), trunk(lab))
    wait_for(lambda: node.ctl("reservations")[0]["age"] >= 2, "the call to age")
    node.stop()
    node.start()
    assert 2 <= node.ctl("reservations")[0]["age"] < 60


@pytest.mark.parametrize("known", [
    None, [{"address": "198.51.100.10", "mac": "02:00:00:00:00:09"}]])
def test_a_message_that_has_no_link_is_listed_and_foretold(lab, known):
    node = lab.start(core={"neighbours": known})
    alice = phone(lab)
    lab.trunk.ip("link set eth0 down")
    wait_for(lambda: node.run_ctl("status").returncode, "the link to be missed")
    assert node.ctl("route", BOB)["verdict"] == "link-down"
    sent = alice.send(alice.request("MESSAGE", BOB))
    assert last(node, "link-down")["call_id"] == sent["Call-ID"]
