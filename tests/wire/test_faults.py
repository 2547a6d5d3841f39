"""A full disk, damaged files, a jump of the date, a link that goes down, and DNS that hangs."""

import contextlib
import email.utils
import shutil
import socket
import sqlite3
import time
from pathlib import Path

import pytest

import mime
from lab import wait_for
from launcher import launch_under, refusal_of
from sip import Stream, call, hang_up, open_socket, phone, sdp, small_phone, trunk

ALICE = "sip:alice@example.com"
BODY = b"precious" * 2500
PAGE = 4096
DAY = 86400


def store(node, sender, alice):
    """Has a body stored and delivered, and returns the reference to it."""
    sender.ask(sender.request("MESSAGE", ALICE, body=BODY), 202)
    reference = mime.parse(alice.answer("MESSAGE"))
    wait_for(lambda: node.ctl("content")[-1]["state"] == "delivered", "the delivery")
    return reference


def registered(node):
    return {row["aor"][4:].split("@")[0]: row["expires"] for row in node.ctl("bindings")}


def test_a_full_disk_refuses_changes_and_serves_what_it_has(lab):
    node = lab.node()
    state = lab.small_disk(node, "1m")
    node.start()
    alice, sender = small_phone(lab), trunk(lab)
    reference = store(node, sender, alice)
    node.ctl("tunnel", "resize", "core-a", "500")

    def fill():
        with pytest.raises(OSError), open(state / "filler", "ab", buffering=0) as filler:
            while True:
                filler.write(bytes(PAGE))

    def check_while_full():
        alice.ask(alice.registration("bob"), 500)
        sender.ask(sender.request("MESSAGE", "sip:bob@example.com"), 404)
        sender.ask(sender.request("MESSAGE", ALICE, body=BODY * 3), 513)
        assert "could not be written" in node.run_ctl("user", "add", "bob@example.com",
                                                      stdin="x").stderr
        done = node.run_ctl("tunnel", "resize", "core-a", "7")
        assert done.returncode == 1 and "No space left" in done.stderr
        assert (list(registered(node)), node.ctl("user", "list")) == (["alice"], [])
        assert node.ctl("tunnels")[0]["capacity"] == 500
        assert mime.fetch(lab.phones, reference) == BODY
        hang_up(sender, alice, call(sender, alice, ALICE)[1])

    fill()
    check_while_full()
    assert node.stop() == 0
    fill()
    node.start()
    check_while_full()

    (state / "filler").unlink()
    node.ctl("user", "add", "bob@example.com", stdin="x")
    node.ctl("tunnel", "resize", "core-a", "7")
    assert mime.fetch(lab.phones, store(node, sender, alice)) == BODY
    # These write more to the log than the disk could hold at once.
    for _ in range(300):
        alice.register("bob")


def contents(state):
    return {path.name: path.read_bytes() for path in state.iterdir()
            if path.suffix in (".db", ".db-wal", ".json") and path.stat().st_size}


def overwrite(path, offset, data=b"\xff" * PAGE):
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(data)


def cut(path, size):
    path.write_bytes(path.read_bytes()[:size])


def root_page(path, table):
    with contextlib.closing(sqlite3.connect(path)) as db:
        [(number,)] = db.execute("SELECT rootpage FROM sqlite_schema WHERE name = ?", [table])
    return (number - 1) * PAGE


def test_damage_stops_the_start_or_the_writing_and_the_file_is_left_alone(lab):
    node = lab.start()
    state, crashed, stopped = (node.dir / name for name in ("state", "crashed", "stopped"))
    alice, sender = small_phone(lab), trunk(lab)
    reference = store(node, sender, alice)
    node.ctl("tunnel", "add", "extra", "100")
    shutil.copytree(state, crashed)
    assert node.stop() == 0
    shutil.copytree(state, stopped)
    users, bodies = root_page(state / "registrar.db", "users"), root_page(
        state / "content.db", "contents")

    def restore(source):
        shutil.rmtree(state)
        shutil.copytree(source, state)

    def edit(old, new):
        return lambda path: path.write_text(path.read_text().replace(old, new))

    for source, name, damage, words in [
        (stopped, "registrar.db", lambda path: overwrite(path, users), "damaged"),
        (stopped, "content.db", lambda path: overwrite(path, bodies), "damaged"),
        (stopped, "content.db", lambda path: cut(path, -PAGE), "damaged"),
        (stopped, "content.db", lambda path: cut(path, -100), "damaged"),
        (stopped, "registrar.db", lambda path: cut(path, 0), "damaged"),
        (crashed, "registrar.db", lambda path: cut(path, 0), "damaged"),
        (crashed, "registrar.db", Path.unlink, "missing"),
        (crashed, "registrar.db-wal", lambda path: overwrite(path, 0), "damaged"),
        (stopped, "tunnels.json", lambda path: cut(path, 40), "damaged"),
        (stopped, "tunnels.json", edit("100", '"100"'), "damaged"),
        (stopped, "tunnels.json", edit('"version": 1', '"version": 2'), "newer"),
        (stopped, "clock", lambda path: cut(path, -3), "damaged"),
    ]:
        restore(source)
        damage(state / name)
        before = contents(state)
        refusal = refusal_of(node)
        assert str(state / name) in refusal and words in refusal
        assert contents(state) == before, name

    # A file this large is not read through at the start, so its damage is found in use.
    restore(stopped)
    with contextlib.closing(sqlite3.connect(state / "content.db")) as db:
        db.executescript("PRAGMA synchronous = OFF; PRAGMA journal_mode = OFF;"
                         "CREATE TABLE ballast AS SELECT zeroblob(34000000)")
    overwrite(state / "content.db", bodies)
    node.start()
    cut(state / "tunnels.json", 40)
    assert lab.phones.run("curl", "-sw", "%{http_code}", reference.get_param("url")).stdout \
        == b"500"
    before = {name: data for name, data in contents(state).items() if "registrar" not in name}
    sender.ask(sender.request("MESSAGE", ALICE, body=BODY), 513)
    assert "is damaged" in node.run_ctl("tunnel", "del", "extra").stderr
    assert "content.db: it is damaged" in node.log()
    alice.register("bob")
    assert node.stop() == 0
    assert before.items() <= contents(state).items()
    shutil.copy(stopped / "tunnels.json", state)
    assert "content.db: it is damaged" in refusal_of(node)


def test_lifetimes_hold_through_a_jump_of_the_date(lab):
    offset = lab.dir / "offset"

    def set_date(days):
        (lab.dir / "next").write_text(f"{days:+}d")
        (lab.dir / "next").replace(offset)

    def jump(days):
        jumps = node.log().count("the date has jumped")
        set_date(days)
        wait_for(lambda: node.log().count("the date has jumped") > jumps, "the jump to be seen")

    def check(days):
        date = email.utils.parsedate_to_datetime(alice.register("probe")["Date"])
        assert abs(date.timestamp() - time.time() - days * DAY) < 60
        assert 3000 < registered(node)["alice"] <= 3600
        assert 3000 < node.ctl("content")[0]["expires"] <= 3601
        assert mime.fetch(lab.phones, reference) == BODY
        sender.send(sender.request("INFO", ALICE))
        alice.expect("INFO")

    def restart(days, reboot=False):
        node.kill_control()
        # libfaketime removes these only at an exit.
        for name in "faketime_shm", "sem.faketime_sem":
            Path(f"/dev/shm/{name}_{node.process.pid}").unlink(missing_ok=True)
        set_date(days)
        if reboot:
            word, _, *times = (node.dir / "state" / "clock").read_text().split(" ")
            (node.dir / "state" / "clock").write_text(" ".join([word, "another-boot", *times]))
        node.start()
        check(days)

    set_date(0)
    [library] = Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1")
    node = launch_under(lab.node(), "env", f"LD_PRELOAD={library}", "FAKETIME_NO_CACHE=1",
                        f"FAKETIME_TIMESTAMP_FILE={offset}", "FAKETIME_DONT_FAKE_MONOTONIC=1",
                        "NO_FAKE_STAT=1", "ASAN_OPTIONS=verify_asan_link_order=0").start()
    alice, sender = small_phone(lab), trunk(lab)
    reference = store(node, sender, alice)
    alice.register("brief", headers={"Expires": 2})
    jump(-400)
    check(-400)
    wait_for(lambda: "brief" not in registered(node), "a binding to expire on time")
    restart(0, reboot=True)
    jump(400)
    check(400)
    restart(800)
    restart(800, reboot=True)
    restart(-9000, reboot=True)


def test_a_link_that_goes_down_and_dns_that_hangs_hold_up_nothing_else(lab):
    name_server = open_socket(lab.edge, "127.0.0.1", 53, socket.SOCK_DGRAM)
    node = lab.node(dns={"servers": ["127.0.0.1"]}, timers={"transaction": 2})
    node.config["routes"].append({"match": "slow.example", "to": "sip:slow.example:5060"})
    node.start()
    pid = node.dataplane_pid()
    alice, peer, asker = small_phone(lab), trunk(lab), phone(lab, 5080)
    asker.send(asker.request("MESSAGE", "sip:bob@slow.example"))
    assert b"slow" in name_server.recv(512)
    _, ok = call(alice, peer)

    def passes():
        probe = alice.send(alice.request("INFO", "sip:bob@b.example"))
        while (message := peer.receive(0.2)) and message["Call-ID"] != probe["Call-ID"]:
            pass
        return message

    for host, device in (lab.trunk, "eth0"), (lab.edge, "veth-core"):
        host.ip(f"link set {device} down")
        alice.register("bob")
        caller = Stream.connect(lab.phones, "192.0.2.10")
        caller.send(caller.request("INVITE", "sip:bob@b.example", body=sdp(80)))
        assert caller.expect(100).status == 100 and caller.receive(20).status in (408, 503)
        host.ip(f"link set {device} up")
        wait_for(passes, f"{device} to carry traffic again")
    assert node.held()[1] == 100 and node.dataplane_pid() == pid
    hang_up(alice, peer, ok)
    asker.expect(503, timeout=30)
    assert node.count("unresolved") == 1
