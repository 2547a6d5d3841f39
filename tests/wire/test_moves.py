"""A dialog follows its sides, as the registrar and in front of one."""

import pytest

from lab import wait_for
from shared import Redis, second_node, wait_for_redis
from sip import Stream, Udp, call, device, hang_up, phone, sdp, trunk

BOB = "sip:bob@b.example"
FROM_ALICE = {"From": "<sip:alice@example.com>;tag=caller"}


class Site:
    """Alice's registrar is the node itself, or else the trunk."""

    def __init__(self, lab, in_front, **changes):
        self.in_front = in_front
        self.path = None
        self.far = trunk(lab)
        self.node = lab.start(domains=None if in_front else ["example.com"], workers=[0, 0],
                              route={"match": "*", "tunnel": None}, access={"tunnel": "core-a"},
                              **changes)

    def register(self, agent, headers, status=200):
        agent.send(agent.registration("alice", headers=headers))
        if self.in_front:
            request = self.far.expect("REGISTER")
            self.path = request["Path"]
            listed = f"<sip:other@10.0.0.9>, {request['Contact'].split(';+sip')[0]};expires=60"
            self.far.send(request.response(status, {"Contact": listed}))
        agent.expect(status)

    def call(self, alice, outgoing):
        """Returns the messages from which Alice and the far end have the dialog."""
        contact = {"Contact": f"<{self.far.contact()}>"}
        if outgoing:
            alice.send(alice.request("INVITE", BOB, FROM_ALICE, sdp(80)))
            theirs = self.far.answer("INVITE", 200, contact, sdp(80))
            return alice.expect(200), theirs
        uri = "sip:alice@10.0.0.5" if self.in_front else "sip:alice@example.com"
        self.far.send(self.far.request("INVITE", uri, {"Route": self.path}, sdp(80)))
        return alice.answer("INVITE", body=sdp(80)), self.far.expect(200)


def connect(lab, transport, host):
    address = f"192.0.2.{host}"
    return phone(lab, 0, address) if transport == "udp" else Stream.connect(lab.phones, address)


def refresh(sender, other, dialog, method="INVITE", status=200, cseq=2, headers={}):
    request = sender.send(sender.in_dialog(method, dialog, cseq, headers))
    other.answer(method, status)
    response = sender.expect(status)
    if method == "INVITE" and status >= 300:
        other.expect("ACK")
        sender.send(request.companion("ACK", response))


def assert_reaches(sender, other, dialog):
    sender.send(sender.in_dialog("INFO", dialog, 5))
    other.answer("INFO")
    sender.expect(200)


@pytest.mark.parametrize("in_front", [False, True])
@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_a_call_follows_a_device_that_registers_again(lab, in_front, transport):
    site = Site(lab, in_front)
    old, new, other = (connect(lab, transport, host) for host in (10, 11, 11))
    site.register(old, device("a"))
    dialogs = [site.call(old, outgoing)[1] for outgoing in (True, False)]
    site.register(other, device("b", "sip:alice@10.0.0.7"))
    if in_front:
        site.register(new, device("a", "sip:alice@10.0.0.6"), 401)
    assert_reaches(site.far, old, dialogs[0])
    site.register(new, device("a", "sip:alice@10.0.0.6"))
    for dialog in dialogs:
        hang_up(site.far, new, dialog)
    site.node.wait_until_held(0, 0)
    assert len(site.node.ctl("bindings")) == (0 if in_front else 2)


@pytest.mark.parametrize("in_front", [False, True])
@pytest.mark.parametrize("method, transport", [("INVITE", "udp"), ("UPDATE", "tcp")])
def test_a_call_follows_a_refresh_that_succeeds_until_the_next_registration(lab, in_front, method,
                                                                            transport):
    site = Site(lab, in_front)
    old, new = connect(lab, transport, 10), connect(lab, transport, 11)
    for outgoing in True, False:
        site.register(old, device("a"))
        ours, theirs = site.call(old, outgoing)
        refresh(new, site.far, ours, method, 488)
        refresh(new, site.far, ours, "INFO")
        assert_reaches(site.far, old, theirs)
        refresh(new, site.far, ours, method, cseq=3)
        assert_reaches(site.far, new, theirs)
        refresh(old, site.far, ours, method, cseq=4)
        assert_reaches(site.far, old, theirs)
        refresh(new, site.far, ours, method, cseq=6)
        site.register(old, device("a"))
        hang_up(site.far, old, theirs)
    site.node.wait_until_held(0, 0)


def test_a_phone_behind_our_path_keeps_its_limit(lab):
    site = Site(lab, True)
    alice = phone(lab)
    site.register(alice, {"Contact": "<sip:alice@10.0.0.5;max-size=900>"})
    for outgoing in True, False:
        info = site.far.in_dialog("INFO", site.call(alice, outgoing)[1], 2)
        assert site.far.ask(info.padded(1200), 513)["Proxy-Max-Size"] == "900"


def test_a_subscription_follows_its_refresh(lab):
    lab.start()
    old, new, far = phone(lab), phone(lab, address="192.0.2.11"), trunk(lab)
    old.send(old.request("SUBSCRIBE", BOB))
    subscribe = far.expect("SUBSCRIBE")
    far.send(far.in_dialog("NOTIFY", subscribe, 1))
    # The NOTIFY has come first, and so gives the route set.
    notify = old.answer("NOTIFY")
    far.expect(200)
    again = new.in_dialog("SUBSCRIBE", notify, 2, {"From": subscribe["From"]})
    new.send(again)
    far.answer("SUBSCRIBE")
    new.expect(200)
    new.ask(again, 200)
    far.send(far.in_dialog("NOTIFY", subscribe, 2))
    new.expect("NOTIFY")


def test_one_phone_cannot_move_the_other(lab):
    lab.start()
    alice, bob, lure = phone(lab), phone(lab, 5070), phone(lab, address="192.0.2.11")
    bob.register("bob")
    invite, ok = call(alice, bob, "sip:bob@example.com")
    # Each pretends to be the other, with the values that it has seen, and answers itself.
    for cheat, seen, victim, honest in (alice, ok, bob, invite), (bob, invite, alice, ok):
        routes = seen.values("Record-Route")[::1 if seen.status else -1]
        lure.send(lure.in_dialog("UPDATE", honest, 2, {"Route": ", ".join(routes)}))
        cheat.answer("UPDATE")
        lure.expect(200)
        assert_reaches(cheat, victim, seen)


@pytest.mark.parametrize("outgoing", [True, False])
def test_a_call_follows_a_trusted_sides_new_contact(lab, outgoing):
    site = Site(lab, False)
    alice, second, third = phone(lab), trunk(lab, 5070), trunk(lab, address="198.51.100.11")
    site.register(alice, {})
    ours, theirs = site.call(alice, outgoing)
    refresh(site.far, alice, theirs, status=491, headers={"Contact": f"<{second.contact()}>"})
    refresh(alice, site.far, ours, "UPDATE", headers={"Contact": f"<{third.contact()}>"})
    refresh(site.far, alice, theirs, headers={"Contact": f"<{second.contact()}>"}, cseq=3)
    alice.send(alice.in_dialog("INVITE", ours, 3))
    second.answer("INVITE", 200, {"Contact": f"<{third.contact()}>"})
    alice.expect(200)
    hang_up(alice, third, ours)
    site.node.wait_until_held(0, 0)


def test_a_bye_to_a_phone_that_has_gone_frees_the_call(lab):
    site = Site(lab, False)
    alice = connect(lab, "tcp", 10)
    _, theirs = site.call(alice, True)
    alice.close()
    site.far.ask(site.far.in_dialog("BYE", theirs, 2), 480)
    site.node.wait_until_held(0, 0)


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_a_call_that_rang_through_a_crash_is_counted_from_its_2xx(lab, transport):
    node = lab.start(workers=[0, 0])
    alice, far = connect(lab, transport, 10), trunk(lab)
    alice.send(alice.request("INVITE", BOB, body=sdp(100)))
    invite = far.answer("INVITE", 180)
    alice.expect(180)
    node.kill_dataplanes()
    node.wait_until_serving()
    far.send(invite.response(200, body=sdp(100)))
    ok = alice.expect(200)
    assert node.held() == (0, 100)
    hang_up(alice, far, ok)
    node.wait_until_held(0, 0)


@pytest.mark.parametrize("in_front", [False, True])
def test_moves_outlive_both_processes_and_reach_other_nodes(lab, in_front):
    site = Site(lab, in_front, redis={"server": Redis(lab).path})
    old, registered, refreshed = (phone(lab, port) for port in (5060, 5061, 5062))
    site.register(old, device("a"))
    (_, one), (ours, other) = (site.call(old, outgoing) for outgoing in (True, False))
    site.register(registered, device("a"))
    refresh(refreshed, site.far, ours)
    site.node.stop()
    site.node.start()
    assert_reaches(site.far, registered, one)
    assert_reaches(site.far, refreshed, other)

    twin = second_node(lab, site.node)
    twin.config["aliases"] = ["192.0.2.1", "198.51.100.1"]
    wait_for_redis(twin.start(), "current")
    sender = Udp(lab.trunk, "198.51.100.10", 5080, "198.51.100.2")
    for agent, dialog in (registered, one), (refreshed, other):
        wait_for(lambda: sender.send(sender.in_dialog("INFO", dialog, 7)) and agent.receive(0.5),
                 "the other node to reach the phone")


def test_a_callee_s_new_contact_is_followed_through_its_balancer(lab):
    lab.start()
    alice, balancer, old, new = phone(lab), trunk(lab), trunk(lab, 5070), trunk(lab, 5080)
    alice.send(alice.request("INVITE", BOB))
    invite = balancer.answer("INVITE", 200, {"Contact": f"<{old.contact()}>"})
    ok = alice.expect(200)
    again = balancer.in_dialog("INVITE", invite, 1, {"Contact": f"<{new.contact()}>"})
    balancer.send(again.replaced("Via", f"{again['Via']}, SIP/2.0/UDP 198.51.100.10:5080"))
    alice.answer("INVITE")
    balancer.expect(200)
    assert_reaches(alice, new, ok)


def test_a_notifier_s_new_contact_is_followed(lab):
    lab.start()
    alice, old, new = phone(lab), trunk(lab), trunk(lab, 5080)
    alice.send(alice.request("SUBSCRIBE", BOB))
    subscribe = old.answer("SUBSCRIBE", 200, {"Contact": f"<{old.contact()}>"})
    ok = alice.expect(200)
    refresh(new, alice, subscribe, "NOTIFY", headers={"Subscription-State": "active;expires=60"})
    assert_reaches(alice, new, ok)


def test_subscriptions_that_move_leave_room_for_calls(lab):
    lab.start(limits={"calls": 16})
    far, old, new = trunk(lab), phone(lab), phone(lab, 5070)
    for _ in range(20):
        old.send(old.request("SUBSCRIBE", BOB))
        far.answer("SUBSCRIBE")
        refresh(new, far, old.expect(200), "SUBSCRIBE")
    invite, ok = call(old, far)
    refresh(new, far, ok)
    assert_reaches(far, new, invite)


def test_a_sips_dialog_does_not_follow_its_phone_off_tls(lab, certificates):
    authority = certificates / "ca.pem"
    lab.start(tls={"certificate": str(certificates / "node.pem"),
                   "key": str(certificates / "node.key"), "ca": str(authority)})
    alice = Stream.connect(lab.phones, "192.0.2.10", authority)
    far = Stream.connect(lab.trunk, "198.51.100.10", authority)
    alice.register("alice", headers=device("a", "sips:alice@10.0.0.5"))
    far.send(far.request("INVITE", "sips:alice@example.com"))
    alice.answer("INVITE", 200, {"Contact": "<sips:alice@10.0.0.5>"})
    ok = far.expect(200)
    phone(lab).register("alice", headers=device("a"))
    assert_reaches(far, alice, ok)
