"""`nat-keepalive`"""

import select
import time

from sip import Stream, phone

BEHIND_NAT = {"Contact": "<sip:phone@10.0.0.5>"}


def arrivals(phones, seconds):
    """When each was sent something, which must be a keep-alive."""
    times = {each.socket: [] for each in phones}
    end = time.monotonic() + seconds
    while (left := end - time.monotonic()) > 0:
        for ready in select.select(list(times), [], [], left)[0]:
            assert ready.recv(100) == b"\r\n\r\n"
            times[ready].append(time.monotonic())
    return list(times.values())


def test_only_phones_behind_nat_on_udp_get_them_and_not_all_at_once(lab):
    node = lab.start()
    hidden = [phone(lab, 6000 + number) for number in range(60)]
    public, connected = phone(lab), Stream.connect(lab.phones, "192.0.2.10")
    for number, each in enumerate([connected, *hidden]):
        each.register(f"user{number}", headers=BEHIND_NAT)
    public.register("public")
    assert node.count("keep-alive-sent") == 0

    node.config["interfaces"][0]["nat-keepalive"] = "1 s"
    node.reload()
    *times, to_public, to_connected = arrivals([*hidden, public, connected], 3.7)
    assert not to_public and not to_connected
    assert {len(each) for each in times} <= {3, 4}
    firsts = sorted(each[0] for each in times)
    assert firsts[-10] - firsts[10] > 0.3

    node.config["interfaces"][0]["nat-keepalive"] = "off"
    node.reload()
    arrivals(hidden, 0.1)
    assert not any(arrivals(hidden, 1.2))
