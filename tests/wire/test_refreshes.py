"""A refresh is logged, not written to its binding's row, and must count all the same."""

import contextlib
import sqlite3
import subprocess

import pytest

from lab import BIN, wait_for
from shared import Redis
from sip import phone, trunk

ALICE = "sip:alice@example.com"


def stored(node, sql):
    with contextlib.closing(sqlite3.connect(node.dir / "state" / "registrar.db")) as db, db:
        return db.execute(sql).fetchall()


def lifetimes(node):
    return [round(row["expires"], -2) for row in node.ctl("bindings")]


def register(agent, cseq, seconds, status=200):
    return agent.ask(agent.registration("alice", headers={
        "Call-ID": "one", "CSeq": f"{cseq} REGISTER", "Expires": seconds}), status)


def crash_after(node, agent, *lifetimes):
    """Registers with each lifetime in turn, and kills the node before the sweep has come by."""
    for cseq in range(100, 1000, 100):
        agent.register("alice", headers={"Contact": "*", "Expires": 0})
        for step, seconds in enumerate(lifetimes):
            register(agent, cseq + step, seconds)
        node.kill_control()
        node.kill_dataplanes()
        if stored(node, "SELECT cseq FROM bindings") == [(cseq,)]:
            return cseq + len(lifetimes) - 1
        node.start()
    pytest.fail("every refresh was written to its row")


def is_reached(lab, alice):
    sender = trunk(lab)
    sender.send(sender.request("MESSAGE", ALICE))
    return alice.answer("MESSAGE") and sender.expect(200)


def test_a_refresh_outlives_a_crash_and_is_then_folded_in(lab):
    node = lab.start(registrar={"min-expires": 1})
    alice = phone(lab)
    cseq = crash_after(node, alice, 500, 700, 3000)
    stored(node, "UPDATE bindings SET expires = 1")
    assert lifetimes(node.start()) == [3000] and is_reached(lab, alice)
    register(alice, cseq - 1, 0, 400)

    wait_for(lambda: stored(node, "SELECT count(*) FROM refreshes") == [(0,)], "an empty log")
    assert stored(node, "SELECT cseq FROM bindings") == [(cseq,)] and lifetimes(node) == [3000]


def test_a_refresh_may_shorten_a_lifetime(lab):
    node = lab.start(registrar={"min-expires": 1})
    alice, sender = phone(lab), trunk(lab)
    crash_after(node, alice, 3000, 1)
    node.start()
    wait_for(lambda: not stored(node, "SELECT * FROM bindings"), "the binding to be swept")
    sender.ask(sender.request("MESSAGE", ALICE), 404)


def test_a_later_change_voids_a_refresh(lab):
    node = lab.start()
    alice = phone(lab)
    for cseq, seconds in enumerate([500, 3000, 0, 700], 1):
        register(alice, cseq, seconds)
    alice.register("bob", headers={"Expires": 500})
    alice.register("bob", headers={"Expires": 3000})
    alice.register("bob", ";max-size=1300", {"Expires": 900})
    assert lifetimes(node) == [700, 900]
    node.kill_control()
    assert lifetimes(node.start()) == [700, 900]


def test_a_long_call_id_is_kept_out_of_the_log(lab):
    node = lab.start()
    alice = phone(lab)
    for cseq in 1, 2:
        alice.register("alice", headers={"Call-ID": "c" * 600, "CSeq": f"{cseq} REGISTER"})
    assert stored(node, "SELECT cseq FROM bindings") == [(2,)]
    assert not stored(node, "SELECT * FROM refreshes")


def test_a_refresh_that_the_disk_refuses_changes_nothing(lab):
    node = lab.node()
    state = lab.small_disk(node, "8m")
    node.start()
    alice = phone(lab)
    register(alice, 1, 500)
    register(alice, 2, 700)
    with pytest.raises(OSError), open(state / "filler", "ab", buffering=0) as filler:
        while True:
            filler.write(bytes(4096))
    register(alice, 3, 3000, 500)
    assert lifetimes(node) == [700]
    # Long enough for the sweep to fail twice.
    alice.expect_nothing(2.5)
    assert lifetimes(node) == [700]

    (state / "filler").unlink()
    wait_for(lambda: stored(node, "SELECT count(*) FROM refreshes") == [(0,)], "an empty log")
    assert stored(node, "SELECT cseq FROM bindings") == [(2,)]


def test_an_import_takes_refreshes_along(lab):
    node = lab.start()
    crash_after(node, phone(lab), 500, 700, 3000)
    before = stored(node, "SELECT * FROM bindings")
    node.config["redis"] = {"server": Redis(lab).path}
    node.save()
    subprocess.run([BIN / "sipweir", "-c", node.dir / "sipweir.yaml", "--import"], check=True)
    assert lifetimes(node.start()) == [3000] and stored(node, "SELECT * FROM bindings") == before


def test_a_database_of_version_2_is_migrated(lab):
    node = lab.start()
    alice = phone(lab)
    register(alice, 1, 500)
    assert node.stop() == 0
    stored(node, "DROP TABLE refreshes")
    stored(node, "PRAGMA user_version = 2")
    assert lifetimes(node.start()) == [500]
    register(alice, 2, 3000)
    assert lifetimes(node) == [3000] and stored(node, "PRAGMA user_version") == [(4,)]
