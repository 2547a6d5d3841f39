"""Starting, stopping and crashing, and what is kept."""

import re
import socket
import sqlite3
from pathlib import Path

import pytest

import mime
from lab import is_running, wait_for
from sip import call, hang_up, open_socket, phone, sdp, trunk

ALICE = "sip:alice@example.com"


@pytest.mark.parametrize("crashed", [False, True])
def test_sigterm_stops_both_and_leaves_the_devices_as_they_were(lab, crashed):
    def devices():
        return (lab.edge.run("ip", "-br", "link").stdout.count(b"\n"),
                re.findall(b"xdp|ALLMULTI", lab.edge.run("ip", "link").stdout),
                lab.edge.run("sysctl", "-n", "net.ipv6.conf.veth-core.disable_ipv6").stdout)

    before = devices()
    node = lab.start()
    if crashed:
        node.kill_dataplanes()
        node.wait_until_serving()
    pid = node.dataplane_pid()
    assert node.stop() == 0 and not is_running(pid)
    assert devices() == before
    assert node.run_ctl("status").returncode == 1


def test_forwarding_goes_on_without_control(lab):
    node = lab.start()
    alice, callee = phone(lab), trunk(lab)
    alice.register("alice", ";max-size=1300")
    pid = node.dataplane_pid()
    _, first = call(alice, callee)
    node.kill_control()
    wait_for(lambda: "control process is gone" in node.log(), "the dataplane to notice")

    call(alice, callee)
    hang_up(alice, callee, first)
    callee.send(callee.request("MESSAGE", ALICE, body=bytes(600)))
    alice.answer("MESSAGE")
    callee.expect(200)
    callee.ask(callee.request("MESSAGE", ALICE, body=bytes(5000)), 513)
    alice.ask(alice.registration("bob"), 503)

    node.start()
    assert (node.dataplane_pid(), node.held()) == (pid, (0, 100))
    alice.register("bob")


def test_a_dead_dataplane_is_replaced_and_dialogs_go_on(lab):
    node = lab.start(access={"tunnel": "core-a"})
    alice, caller = phone(lab), trunk(lab)
    alice.register("alice")
    _, ok = call(caller, alice, ALICE)
    caller.send(caller.request("INVITE", ALICE, body=sdp(80)))
    ringing = alice.expect("INVITE")
    node.kill_dataplanes()
    node.wait_until_serving()
    assert "pcap" not in node.log()
    assert node.held() == (0, 100)

    alice.send(ringing.response(486))
    caller.expect(486)
    hang_up(caller, alice, ok)
    assert node.held() == (0, 0)
    call(caller, alice, ALICE)


def test_what_was_acknowledged_outlives_a_crash_of_both(lab):
    node = lab.start()
    alice, sender = phone(lab), trunk(lab)
    alice.register("alice", ";max-size=1300")
    request = sender.request("MESSAGE", ALICE, body=b"precious" * 1000)
    sender.ask(request, 202)
    node.kill_control()
    node.kill_dataplanes()
    alice.forget()

    node.start()
    assert mime.fetch(lab.phones, mime.parse(alice.answer("MESSAGE"))) == request.body
    wait_for(lambda: node.ctl("content")[0]["state"] == "delivered", "the delivery")
    alice.forget()
    sender.ask(request, 202)
    alice.expect_nothing()
    assert len(node.ctl("content")) == 1


def test_a_dataplane_with_other_settings_is_replaced(lab):
    node = lab.start()
    pid = node.dataplane_pid()
    node.kill_control()
    node.config["interfaces"][0]["addresses"] = ["192.0.2.2/24"]
    node.start()
    assert not is_running(pid)
    assert b"192.0.2.1/" not in lab.edge.run("ip", "addr").stdout


def fails_to_start(node):
    node.launch()
    assert node.process.wait(30) == 1
    return node.log()


def test_a_start_that_fails_leaves_the_dataplane_that_it_found(lab):
    node = lab.start()
    node.kill_control()
    squatter = open_socket(lab.edge, "192.0.2.1", 5060, socket.SOCK_STREAM)
    squatter.listen()
    assert "in use" in fails_to_start(node)
    call(phone(lab), trunk(lab))
    squatter.close()
    assert node.start().held() == (0, 100)


def test_a_second_start_and_a_wrong_device_are_refused(lab):
    assert "cannot open device eth9" in fails_to_start(lab.node(core={"device": "eth9"}))
    assert "cannot open device 0000:ff:1f.6" in fails_to_start(
        lab.node(core={"device": "0000:ff:1f.6"}))
    assert "that name is in use" in fails_to_start(lab.node(core={"name": "lo"}))
    assert b"access:" not in lab.edge.run("ip", "link").stdout.replace(b"veth-access", b"")
    first = lab.start()
    assert "another sipweir" in fails_to_start(lab.node(**{"run-dir": str(first.dir / "run")}))
    assert first.ctl("status")


@pytest.mark.parametrize("name", ["secret", "registrar.db", "content.db", "calls.db"])
def test_a_damaged_or_newer_file_is_left_alone(lab, name):
    node = lab.start()
    node.stop()
    path = node.dir / "state" / name
    if name != "secret":
        with sqlite3.connect(path) as db:
            db.execute("PRAGMA user_version = 99")
        db.close()
        assert "from a newer sipweir" in fails_to_start(node)
    path.write_bytes(b"damaged" * 1000)
    assert str(path) in fails_to_start(node).splitlines()[-1]
    assert path.read_bytes() == b"damaged" * 1000


def test_an_idle_node_sleeps_and_keeps_its_files_private(lab):
    node = lab.start()

    def seconds():
        return sum(int((task / "schedstat").read_text().split()[0]) for task in
                   Path(f"/proc/{node.dataplane_pid()}/task").iterdir()) / 1e9

    before = seconds()
    phone(lab).expect_nothing(1)
    assert seconds() - before < 0.5
    for path in [*(node.dir / "run").iterdir(), *(node.dir / "state").iterdir()]:
        assert path.stat().st_mode & 0o077 == 0, path


def test_listings_stream_more_than_a_page(lab):
    node = lab.start(tunnels=[{"name": "core-a", "capacity": 10 ** 6}], workers=[0, 0])
    agent, callee = phone(lab), trunk(lab)
    for number in range(2100):
        agent.register(f"user{number}")
        agent.send(agent.request("INVITE", "sip:bob@b.example", {"Call-ID": f"{number:0300}"}))
        callee.expect("INVITE")
    assert len({row["aor"] for row in node.ctl("bindings")}) == 2100
    assert len(node.run_ctl("bindings").stdout.splitlines()) == 2101
    assert {row["call_id"] for row in node.ctl("reservations")} == {
        f"{number:0300}" for number in range(2100)}
    node.kill_dataplanes()
    node.wait_until_serving()
    callee.send(callee.request("MESSAGE", "sip:user999@example.com"))
    agent.expect("MESSAGE")


def test_the_command_line(lab):
    node = lab.start()
    for words, status, text in [
        (["tunels"], 2, 'did you mean "tunnels"'),
        (["user", "add"], 2, "USER@DOMAIN"),
        (["status", "extra"], 2, "usage"),
        ([], 2, "usage"),
        (["help", "content"], 0, "STATE is"),
        (["user", "add", "alice@example.com"], 1, "password is empty"),
        (["user", "del", "nobody@example.com"], 1, "no user nobody@example.com"),
        (["user", "del", "\x1b[2J"], 2, '"\\x1b[2J" is not of the form'),
        (["bindings"], 0, "Nobody is registered."),
        (["tunnels"], 0, "core-a  1000kbit/s    0kbit/s    0kbit/s  1000kbit/s    0kbit/s"),
    ]:
        done = node.run_ctl(*words)
        assert (done.returncode, text in done.stdout + done.stderr) == (status, True), done
    assert "not among `domains`" in node.run_ctl("user", "add", "a@b.example", stdin="x").stderr
