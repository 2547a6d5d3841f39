"""Control keeps within its limits. Servers have room of their own, and the hog pays."""

import contextlib
import resource

import pytest

from crowds import BOB, TO_TCP, send_all, served, statuses, tcp_phone, tcp_server, tcp_trunk
from lab import wait_for
from sip import Stream, call, hang_up, phone, trunk

MIB = 1 << 20
ALICE = "sip:alice@example.com"
SMALL = {"transaction-memory": "24 MiB", "stream-buffers": "16 MiB"}
# What the channel, the mailboxes and the allocator may hold beside.
SLACK = 72 * MIB


def try_to_connect(lab, address, node=None):
    with contextlib.suppress(ConnectionError, AssertionError):
        return served(Stream.connect(lab.phones, address, node=node))


def wait_until_open(streams, count):
    wait_for(lambda: sum(each.is_open() for each in streams) == count, f"{count} to be left")


def test_large_invites_that_fork_stay_within_the_limit(lab, true_memory):
    node = lab.start(limits=SMALL)
    phones, caller = [tcp_phone(lab) for _ in range(16)], tcp_trunk(lab)
    for each in phones:
        each.register("alice")
    before = node.memory()
    send_all(caller, [caller.request("INVITE", ALICE, body=bytes(1000000)) for _ in range(50)])
    caller.send(caller.request("OPTIONS", "sip:198.51.100.1"))
    while caller.receive(60).status != 200:
        assert node.holds("transaction_bytes") <= 24 * MIB
    assert node.memory("VmHWM") - before < 40 * MIB + SLACK


@pytest.mark.parametrize("status", [183, 200, 486])
def test_large_answers_stay_within_the_limit(lab, true_memory, status):
    node = lab.start(limits=SMALL)
    phones, caller = [tcp_phone(lab) for _ in range(2)], tcp_trunk(lab)
    for each in phones:
        each.register("alice")
    before = node.memory()
    for _ in range(130):
        caller.send(caller.request("INVITE", ALICE))
        phones[0].answer("INVITE", status, body=bytes(1000000))
        phones[1].expect("INVITE")
        phones[0].expect("ACK") if status == 486 else caller.expect(status)
    assert node.holds("transaction_bytes") <= 24 * MIB
    assert node.memory("VmHWM") - before < 24 * MIB + SLACK
    phones[1].reset()
    if status == 486:
        assert statuses(caller, 130) == {486: 130}


def test_a_source_that_fills_the_connections_pays_for_others(lab):
    node = lab.start(route=TO_TCP, limits={"connections": 8})
    hogs = [served(tcp_phone(lab)) for _ in range(8)]
    served(hogs[0])
    assert not try_to_connect(lab, "192.0.2.10")
    caller, callee = served(tcp_phone(lab, "192.0.2.11")), tcp_server(lab)
    wait_until_open(hogs, 7)
    assert not hogs[1].is_open() and node.count("connections-full") == 2
    hang_up(caller, callee, call(caller, callee)[1])
    assert all([served(tcp_trunk(lab)) for _ in range(7)]) and node.holds("connections") == 16


def test_a_trunk_beside_the_phones_has_the_servers_room(lab):
    lab.start(limits={"connections": 2, "connections-per-source": 1},
              trunks=[{"name": "pbx", "servers": "sip:192.0.2.11", "probe": 0}])
    served(tcp_phone(lab)), served(tcp_phone(lab, "2001:db8:a::10"))
    assert all([served(tcp_phone(lab, "192.0.2.11")) for _ in range(2)])


def test_an_ipv6_source_is_its_network(lab):
    lab.phones.ip("addr add 2001:db8:a::11/64 dev eth0 nodad")
    lab.start(limits={"connections-per-source": 1})
    assert try_to_connect(lab, "2001:db8:a::10") and try_to_connect(lab, "192.0.2.10")
    assert not try_to_connect(lab, "2001:db8:a::11")


def test_phones_cannot_take_the_descriptors_that_servers_need(lab):
    node = lab.node(route=TO_TCP)
    node.prefix = ["prlimit", "--nofile=400"]
    node.start()
    assert resource.prlimit(node.process.pid, resource.RLIMIT_NOFILE)[0] == 400
    hogs = [each for _ in range(300) if (each := try_to_connect(lab, "192.0.2.10"))]
    assert len(hogs) == 200
    caller, callee = served(tcp_phone(lab, "192.0.2.11")), tcp_server(lab)
    hang_up(caller, callee, call(caller, callee)[1])
    served(tcp_trunk(lab))


def test_a_source_that_fills_the_buffers_pays_for_others(lab):
    node = lab.start(route=TO_TCP, limits={"stream-buffers": "1 MiB"})
    modest, carrier = tcp_phone(lab, "192.0.2.11"), tcp_trunk(lab)
    halves = [each.request("OPTIONS", "sip:192.0.2.1", body=bytes(size)).data
              for each, size in ((modest, 200000), (carrier, 900000))]
    modest.send(halves[0][:-1])
    carrier.send(halves[1][:-1])
    hogs = [tcp_phone(lab) for _ in range(30)]
    for each in hogs:
        each.send(each.request("MESSAGE", BOB, body=bytes(90000)).data[:50000])
    node.wait_for_count("connections-full", 14)
    modest.ask(b"\0", 200)
    carrier.ask(b"\0", 200)
    assert sum(bool(each.receive(0.05)) for each in hogs) == 14


def test_a_source_that_fills_the_transactions_leaves_room_for_others(lab):
    node = lab.start(limits={"transactions": 16}, route={"tunnel": None})
    hog, other, carrier = tcp_phone(lab), tcp_phone(lab, "192.0.2.11"), tcp_trunk(lab)
    callee, alice = trunk(lab), phone(lab)
    alice.register("alice")
    send_all(hog, [hog.request("INVITE", BOB) for _ in range(20)])
    assert statuses(hog, 4) == {503: 4} and node.holds("transactions") == 16
    other.send(other.request("MESSAGE", BOB))
    while (request := callee.receive()).method != "MESSAGE":
        pass
    callee.send(request.response(200))
    other.expect(200)
    hang_up(carrier, alice, call(carrier, alice, ALICE)[1])


@pytest.mark.parametrize("end", ["reset", "cancel", "busy"])
def test_relays_that_all_become_transactions_stay_within_the_limit(lab, end):
    node = lab.start(route=TO_TCP, limits={"transaction-memory": "1 MiB"})
    caller, callee = tcp_phone(lab), tcp_server(lab)
    requests = [caller.request("INVITE", BOB) for _ in range(2000)]
    send_all(caller, requests)
    wait_for(lambda: node.holds("relays") + node.count("transactions-full") == 2000, "the last")
    count = node.holds("relays")
    assert count > 500 and statuses(caller, 2000 - count) == {503: 2000 - count}
    invites = [callee.expect("INVITE") for _ in range(count)]
    send_all(callee, [invite.response(180) for invite in invites])
    statuses(caller, count, least=180)
    if end == "reset":
        callee.reset()
    elif end == "cancel":
        send_all(caller, [request.companion("CANCEL") for request in requests[:count]])
    else:
        send_all(callee, [invite.response(486) for invite in invites])
    statuses(caller, count)
    assert node.holds("relays") == 0 and node.holds("transaction_bytes") <= MIB


@pytest.mark.parametrize("limit", ["connections", "stream-buffers"])
def test_a_server_whose_connection_pays_is_not_marked_down(lab, limit):
    node = lab.start(route={"to": None, "tunnel": None, "trunk": "t"},
                     limits={limit: 2 if limit == "connections" else 100000},
                     trunks=[{"name": "t", "servers": [TO_TCP["to"]], "probe": 0}])
    caller, callee = tcp_phone(lab), tcp_server(lab)
    caller.send(caller.request("MESSAGE", BOB))
    request = callee.expect("MESSAGE")
    if limit == "connections":
        served(tcp_trunk(lab)), served(tcp_trunk(lab, "198.51.100.11"))
    else:
        callee.send(request.response(200, body=bytes(500000)).data[:200000])
    caller.expect(503)
    served(caller)
    assert [each["state"] for each in node.ctl("trunks")] == ["up"]
