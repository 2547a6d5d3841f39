"""A stream is slowed, never thinned."""

import os
import signal
import time

import pytest

from crowds import (BOB, TO_TCP, answer_all, meanwhile, send_all, served, statuses, tcp_phone,
                    tcp_server, tcp_trunk)
from lab import wait_for
from sip import sdp, trunk

MIB = 1 << 20


def test_fifty_phones_answer_ten_thousand_invites_at_once(lab, threads):
    node = lab.start(workers=[0, 1], **threads)
    phones, caller = [tcp_phone(lab) for _ in range(50)], tcp_trunk(lab)
    for number, each in enumerate(phones):
        each.register(f"user{number}")
    send_all(caller, [caller.request("INVITE", f"sip:user{n % 50}@example.com", body=sdp(80))
                      for n in range(10000)])
    answers = [[each.expect("INVITE").response(200, body=sdp(80)) for _ in range(200)]
               for each in phones]
    # So that they all wait for it together.
    os.kill(node.process.pid, signal.SIGSTOP)
    sending = [meanwhile(send_all, *pair) for pair in zip(phones, answers)]
    time.sleep(0.5)
    os.kill(node.process.pid, signal.SIGCONT)
    assert statuses(caller, 10000) == {200: 10000}
    assert not any(each.result() for each in sending)
    assert node.count("control-busy") == node.count("to-transaction") == node.holds("relays") == 0


@pytest.mark.parametrize("far", ["tcp", "udp"])
def test_twenty_thousand_calls_ring_at_once_within_the_default_limits(lab, far):
    """That is 1,300 a second for 15 seconds."""
    node = lab.start(route={**TO_TCP, "to": f"sip:198.51.100.10;transport={far}"})
    caller, callee = tcp_phone(lab), tcp_server(lab) if far == "tcp" else trunk(lab)
    for _ in range(40):
        send_all(caller, [caller.request("INVITE", BOB, body=sdp(80)) for _ in range(500)])
        answer_all(callee, 500, 180)
        assert statuses(caller, 500, least=101) == {180: 500}
    assert node.holds("relays" if far == "tcp" else "transactions") == 20000
    assert node.holds("transaction_bytes") < 20000 * 2000


def test_a_fast_sender_is_slowed_to_its_next_hop(lab, threads):
    node = lab.start(route=TO_TCP, limits={"stream-buffers": "4 MiB"}, **threads)
    caller, callee = tcp_phone(lab), tcp_server(lab)
    sending = meanwhile(send_all, caller, [caller.request("MESSAGE", BOB, body=bytes(20000))
                                           for _ in range(2000)])
    for _ in range(40):
        answer_all(callee, 50, 200)
        time.sleep(0.02)
    assert statuses(caller, 2000) == {200: 2000} and not sending.result()
    assert node.count("connections-full") == 0


def test_a_peer_that_does_not_read_its_answers_is_not_read(lab):
    node = lab.start(limits={"stream-buffers": "8 MiB"})
    caller = tcp_phone(lab)
    long_from = {"From": f'"{"x" * 10000}" <sip:caller@a.example>;tag=1'}
    sending = meanwhile(send_all, caller, [caller.request("OPTIONS", "sip:192.0.2.1", long_from)
                                           for _ in range(4000)])
    wait_for(lambda: node.holds("stream_buffer_bytes") > 2 * MIB, "answers to wait")
    served(tcp_phone(lab))
    assert not sending.done() and node.count("options") < 4000
    assert statuses(caller, 4000) == {200: 4000}


def test_registers_wait_for_the_registrar(lab):
    lab.start()
    edge = tcp_trunk(lab)
    sending = meanwhile(send_all, edge, [edge.registration(f"user{n}") for n in range(8000)])
    assert statuses(edge, 8000) == {200: 8000} and not sending.result()


def test_a_deaf_phone_does_not_slow_a_trunk(lab):
    node = lab.start(timers={"failover": 60})
    deaf, other, caller = tcp_phone(lab), tcp_phone(lab, "192.0.2.11"), tcp_trunk(lab)
    deaf.register("deaf")
    other.register("other")
    refusals = meanwhile(statuses, caller, 1)
    while not refusals.done():
        send_all(caller, [caller.request("MESSAGE", "sip:deaf@example.com", body=bytes(200000))])
    assert refusals.result() == {480: 1}
    caller.send(caller.request("MESSAGE", "sip:other@example.com"))
    other.expect("MESSAGE")
    assert node.holds("stream_buffer_bytes") < 6 * MIB


def test_a_stalled_next_hop_holds_its_senders_up_only_briefly(lab):
    lab.start(route=TO_TCP, timers={"failover": 1})
    caller, _ = tcp_phone(lab), tcp_server(lab)
    send_all(caller, [caller.request("MESSAGE", BOB, body=bytes(200000)) for _ in range(60)])
    served(caller)


def test_a_server_is_not_marked_down_for_our_lack_of_room(lab):
    node = lab.start(route={"to": None, "tunnel": None, "trunk": "t"}, timers={"failover": 1},
                     trunks=[{"name": "t", "servers": [TO_TCP["to"]], "probe": 0}],
                     limits={"stream-buffers": "8 MiB"})
    caller, _ = tcp_phone(lab), tcp_server(lab)
    refusals = meanwhile(statuses, caller, 1)
    while not refusals.done():
        send_all(caller, [caller.request("MESSAGE", BOB, body=bytes(200000))])
    assert refusals.result() == {503: 1}
    assert [each["state"] for each in node.ctl("trunks")] == ["up"]


def test_what_was_read_outlives_the_dataplane(lab, threads):
    node = lab.start(route=TO_TCP, **threads)
    caller, callee = tcp_phone(lab), tcp_server(lab)
    received = []

    def answer():
        while len(received) < 6000:
            request = callee.expect("MESSAGE", 60)
            received.append(request["Call-ID"])
            callee.send(request.response(200))

    requests = [caller.request("MESSAGE", BOB) for _ in range(6000)]
    work = meanwhile(send_all, caller, requests), meanwhile(answer)
    wait_for(lambda: received, "the first request")
    node.kill_dataplanes()
    assert statuses(caller, 6000) == {200: 6000} and not any(each.result() for each in work)
    assert received == [request["Call-ID"] for request in requests]
    node.wait_until_serving()
