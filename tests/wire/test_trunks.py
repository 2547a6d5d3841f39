"""Trunks on the real programs: probes, draining, failover and reloads."""

import contextlib
import re
import sqlite3
import threading

import pytest

from lab import wait_for
from servers import Server, states, wait_for_states
from shared import Redis, second_node
from sip import Listener, Stream, Udp, phone, refused, sdp, trunk

NUMBER = "sip:0044@example.com"
ROUTE = {"match": "example.com", "prefix": "00", "trunk": "carrier"}


@pytest.fixture
def pair(lab):
    return Server(lab, "198.51.100.10"), Server(lab, "198.51.100.11")


def start(lab, *servers, top={}, **keys):
    """Each server has a priority of its own, in this order."""
    listed = [{"uri": getattr(server, "uri", server), "priority": priority}
              for priority, server in enumerate(servers, 1)]
    return lab.start(routes=[ROUTE], **top,
                     trunks=[{"name": "carrier", "servers": listed, "probe": "300 ms", **keys}])


def dial(caller, method="INVITE"):
    return caller.send(caller.request(method, NUMBER, body=sdp(80) if method == "INVITE" else b""))


def answerer(caller, method="INVITE"):
    dial(caller, method)
    return caller.expect(200)["Contact"].strip("<>")


@pytest.mark.parametrize("answer", [None, 503])
def test_three_misses_take_a_server_down_and_two_answers_bring_it_up(lab, pair, answer):
    first, second = pair
    first.probes = 404
    node, alice = start(lab, *pair, probe="600 ms"), phone(lab)
    wait_for(lambda: all(row["rtt_ms"] for row in node.ctl("trunks")), "both to answer")
    assert answerer(alice) == first.uri
    first.probes, before = answer, len(first.probed)
    wait_for_states(node, "down", "up")
    assert len(first.probed) - before == 3
    assert answerer(alice) == second.uri
    first.probes, before = 200, len(first.probed)
    wait_for_states(node, "up", "up")
    assert len(first.probed) - before == 2
    assert answerer(alice) == first.uri
    assert re.findall(r"trunk carrier: (\S+) .* is (\w+):", node.log()) == [
        (first.uri, "down"), (first.uri, "up")]
    assert node.count("to-transaction") == 0


def test_the_state_shows_in_top_and_the_metrics(lab, pair):
    pair[1].probes = None
    node = start(lab, *pair, top={"metrics": {"listen": "127.0.0.1:9560"}})
    wait_for_states(node, "up", "down")
    assert re.search(r"carrier +198.51.100.11:5060 +down", node.run_ctl("top").stdout)
    page = lab.edge.run("curl", "-sS", "127.0.0.1:9560/metrics").stdout.decode()
    assert re.findall(r'sipweir_trunk_server_up{trunk="carrier",uri="(.*?)".*} (\d)', page) == [
        (pair[0].uri, "1"), (pair[1].uri, "0")]


def test_a_drained_server_keeps_its_calls_and_stays_drained(lab, pair):
    first, second = pair
    node, alice = start(lab, *pair), phone(lab)
    dial(alice)
    ok = alice.expect(200)
    assert node.ctl("trunk", "drain", "carrier", "198.51.100.10")["state"] == "drained"
    assert answerer(alice) == second.uri
    alice.ask(alice.in_dialog("BYE", ok, 2), 200)
    assert first.calls("BYE") == {ok["Call-ID"]}
    node.config["trunks"][0]["servers"][0]["uri"] = "sip:198.51.100.10"
    node.reload()
    node.stop()
    node.start()
    assert states(node) == ["drained", "up"] and answerer(alice) == second.uri
    node.ctl("trunk", "drain", "carrier", second.uri)
    refused(alice, alice.request("INVITE", NUMBER), 503)
    assert node.count("trunk-drained") == 1
    assert node.ctl("trunk", "up", "carrier", first.uri)["state"] == "up"
    assert answerer(alice) == first.uri
    for name, uri, cause in ("x", first.uri, "no trunk x"), ("carrier", "sip:y", "no server sip:y"):
        done = node.run_ctl("trunk", "drain", name, uri)
        assert done.returncode == 1 and cause in done.stderr


@pytest.mark.parametrize("victim", ["control", "dataplane"])
def test_a_server_stays_down_through_a_crash(lab, pair, victim):
    pair[0].probes = None
    node, alice = start(lab, *pair), phone(lab)
    wait_for_states(node, "down", "up")
    if victim == "control":
        with contextlib.closing(sqlite3.connect(node.dir / "state" / "calls.db")) as stored:
            wait_for(lambda: stored.execute("SELECT * FROM server_marks").fetchall(), "the disk")
        node.kill_control()
        assert answerer(alice) == pair[1].uri
        node.start()
    else:
        node.kill_dataplanes()
        node.wait_until_serving()
    assert answerer(alice) == pair[1].uri


@pytest.mark.parametrize("failure", ["503", "silence", "icmp", "connection", "no route"])
@pytest.mark.parametrize("stream", [False, True])
def test_a_kept_request_moves_to_the_next_server(lab, pair, failure, stream):
    first, second = pair
    first.requests = 503 if failure == "503" else None
    uri = {"icmp": "sip:198.51.100.10:5999", "connection": f"{first.uri};transport=tcp",
           "no route": "sip:203.0.113.1"}.get(failure, first.uri)
    node = start(lab, uri, second, retry=not stream, probe="1 h", tunnel="core-a",
                 top={"timers": {"failover": 1 if failure == "silence" else 30}})
    alice = Stream.connect(lab.phones, "192.0.2.10") if stream else phone(lab)
    assert answerer(alice) == second.uri
    node.wait_until_held(0, 80)
    assert node.count("failed-over") == (failure != "no route")
    if failure == "503":
        assert first.wait_for("ACK")["Via"] == first.wait_for("INVITE")["Via"]


def test_a_server_that_refuses_the_tcp_remedy_gives_way_to_one_that_takes_it(lab):
    far = Listener(lab.trunk, "198.51.100.11", 5060)
    start(lab, "sip:198.51.100.10", "sip:198.51.100.11", retry=True, probe=0, oversize=["tcp"])
    alice = phone(lab)
    alice.send(alice.request("INVITE", NUMBER).padded(1450))
    far.answer("INVITE")
    alice.expect(200)


def test_one_slow_request_does_not_take_down_a_server_that_answers_others(lab, pair):
    far = Listener(lab.trunk, "198.51.100.10", 5060)
    node = start(lab, "sip:198.51.100.10;transport=tcp", pair[1], probe=0,
                 top={"timers": {"failover": 1}})
    assert answerer(phone(lab), "MESSAGE") == pair[1].uri
    assert far.expect("MESSAGE") and states(node) == ["up", "up"]


def test_when_every_server_refuses_the_caller_is_told_once(lab):
    servers = [Server(lab, "198.51.100.10", port) for port in (5060, 5062, 5064)]
    for server in servers:
        server.requests = 503
    node, alice = start(lab, *servers, retry=True, tunnel="core-a"), phone(lab)
    refused(alice, alice.request("INVITE", NUMBER, body=sdp(80)), 500)
    assert len({server.wait_for("ACK")["Via"] for server in servers}) == 3
    node.wait_until_held(0, 0)
    alice.expect_nothing()


@pytest.mark.parametrize("late", [180, 200])
def test_a_server_that_was_only_slow_leaves_no_second_call(lab, pair, late):
    first, second = pair
    first.requests, second.requests = None, 180
    start(lab, *pair, retry=True, top={"timers": {"failover": 1}})
    alice = phone(lab)
    dial(alice)
    alice.expect(180)
    first.send(first.wait_for("INVITE").response(late, tag="slow"))
    loser = first if late == 180 else second
    assert loser.wait_for("CANCEL")["Via"] == loser.wait_for("INVITE")["Via"]
    if late == 200:
        assert "tag=slow" in alice.expect(200)["To"]


def test_a_call_that_a_dead_server_had_only_acknowledged_moves_too(lab, pair):
    first, second = pair
    first.requests = 100
    start(lab, *pair, retry=True)
    alice = phone(lab)
    dial(alice)
    first.wait_for("INVITE")
    first.probes = None
    assert alice.expect(200)["Contact"] == f"<{second.uri}>"


@pytest.mark.parametrize("failure", ["503", "silence", "icmp"])
def test_without_probes_it_learns_from_requests_and_tries_again(lab, pair, failure):
    first, second = pair
    first.requests = 503 if failure == "503" else None
    node = start(lab, *pair, probe=0, top={"timers": {"failover": 1, "server-down": 2}})
    alice = phone(lab)
    if failure == "icmp":
        first.close()
    for _ in range(1 if failure == "icmp" else 3):
        dial(alice)
    wait_for_states(node, "down", "up")
    alice.forget()
    assert answerer(alice) == second.uri
    wait_for_states(node, "up", "up")
    assert not first.probed and not second.probed


@pytest.mark.parametrize("wildcard", [False, True])
def test_a_wildcard_certificate_is_taken_only_where_it_is_allowed(lab, certificates, wildcard):
    lab.start_name_server("host-record=sbc.carrier.example,198.51.100.10")
    far = Listener(lab.trunk, "198.51.100.10", 5061, certificates / "wildcard")
    node = start(lab, "sip:sbc.carrier.example:5061;transport=tls", probe="1 h",
                 **{"wildcard-certificate": wildcard},
                 top={"tls": {"ca": str(certificates / "ca.pem")}, "dns": {"servers": "127.0.0.1"},
                      "core": {"advertise": "edge.example.com"}})
    if not wildcard:
        with pytest.raises(OSError):
            far.receive()
        wait_for(lambda: "hostname mismatch" in node.log(), "the refusal")
        return
    assert far.answer("OPTIONS")["Contact"] == "<sip:sipweir@edge.example.com;transport=tls>"
    wait_for(lambda: node.ctl("trunks")[0]["rtt_ms"], "the answer")
    alice = phone(lab)
    dial(alice)
    far.answer("INVITE")
    alice.expect(200)


def test_a_large_table_and_new_trunks_reload_under_traffic(lab, pair):
    node = lab.node(routes=None, **{"routes-file": "routes.csv"},
                    trunks=[{"name": "a", "servers": pair[0].uri}])

    def write_table(name):
        rows = "".join(f"example.com;00{number};{name}\r\n" for number in range(100000))
        (node.dir / "routes.csv").write_text(f"\ufeffMatch;Prefix;Trunk\r\n{rows}")

    write_table("a")
    node.start()
    node.config["trunks"] = [{"name": "b", "servers": pair[1].uri}]
    write_table("b")
    alice, reloading = trunk(lab, 5080), threading.Thread(target=node.reload)
    assert answerer(alice, "MESSAGE") == pair[0].uri
    reloading.start()
    while reloading.is_alive():
        answerer(alice, "MESSAGE")
    assert answerer(alice, "MESSAGE") == pair[1].uri


@pytest.mark.parametrize("shared", [True, False])
def test_a_standby_knows_the_servers_health_as_it_takes_over(lab, shared):
    one = lab.node(redis={"server": Redis(lab).path} if shared else None, routes=[ROUTE],
                   access={"floating": "192.0.2.100"}, core={"floating": "198.51.100.100"},
                   trunks=[{"name": "carrier", "probe": "300 ms", "servers": [
                       {"uri": f"sip:198.51.100.10:{port}", "priority": port}
                       for port in (5060, 5062, 5064)]}])
    two = second_node(lab, one)
    servers = [Server(lab, "198.51.100.10", port) for port in (5060, 5062, 5064)]
    servers[0].probes = None
    addresses = "192.0.2.100/24 dev access", "198.51.100.100/24 dev core"
    one.start().host.ip(*(f"addr add {each}" for each in addresses))
    two.start()
    wait_for_states(one, "down", "up", "up")
    one.ctl("trunk", "drain", "carrier", servers[1].uri)
    # Without Redis it has only its own probes to go by.
    wait_for_states(two, "down", "drained" if shared else "up", "up")
    assert (two.run_ctl("trunk", "drain", "carrier", servers[1].uri).returncode == 1) == shared
    one.kill_control()
    one.kill_dataplanes()
    two.host.ip(*(f"addr add {each}" for each in addresses))
    lab.trunk.ip("neighbour flush all")
    wait_for(lambda: two.ctl("status")["role"] == "active", "the new role")
    assert answerer(Udp(lab.phones, "192.0.2.10", 5060, "192.0.2.100")) == servers[2].uri
    servers[0].probes = 200
    wait_for_states(two, "up", "drained", "up")
