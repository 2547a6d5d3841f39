"""A 202 is followed by a delivery, and no other answer is."""

import signal

import pytest

import mime
from lab import wait_for
from shared import Redis, second_node, wait_for_redis
from sip import Stream, Udp, device, phone, sdp, signed, small_phone, trunk
from fronts import InFront, subscribe

ALICE = "sip:alice@example.com"
BIG = b"precious" * 1000
SMALL = ";max-size=1300"


def states(node):
    return [(row["state"], row["status"]) for row in node.ctl("content")]


def wait_for_states(node, *wanted):
    wait_for(lambda: states(node) == list(wanted), f"the deliveries to be {wanted}")


def instance(agent, number="a", more=""):
    return device(number, agent.contact(SMALL), more)


@pytest.mark.parametrize("how", ["same port", "new port", "new connection", "after a crash",
                                 "after signing off", "to its contact"])
def test_a_delivery_follows_its_device_through_a_reboot(lab, how):
    node = lab.start()
    sender, other = trunk(lab), phone(lab, 5070)
    old = Stream.connect(lab.phones, "192.0.2.10") if how == "new connection" else phone(lab)
    old.register("alice", SMALL, {} if how == "same port" else instance(old))
    request = sender.request("MESSAGE", old.contact() if how == "to its contact" else ALICE,
                             body=BIG)
    sender.ask(request, 202)
    old.expect("MESSAGE")
    other.register("alice", headers=instance(other, "b"))

    if how == "after signing off":
        old.register("alice", headers=instance(old, more=";expires=0"))
    if how in ("after a crash", "after signing off"):
        node.kill_control()
        node.start()
    if how == "after signing off":
        wait_for(lambda: node.count("device-away"), "a try that finds no binding")
    if how == "new connection":
        old.close()
    new = (old if how == "same port" else phone(lab, 5062) if how != "new connection" else
           Stream.connect(lab.phones, "192.0.2.10"))
    new.register("alice", SMALL, {} if how == "same port" else instance(new))
    message = new.expect("MESSAGE", timeout=3)
    new.send(message.response(200))
    assert (message["Call-ID"], message.uri) == (request["Call-ID"], new.contact(SMALL))
    assert mime.fetch(lab.phones, mime.parse(message)) == BIG
    wait_for_states(node, ("delivered", 200))
    other.expect_nothing(0)


def test_a_delivery_follows_a_device_whose_registrar_is_behind_us(lab):
    site = InFront(lab)
    old, new = phone(lab), phone(lab, 5062)
    path = site.register(old, instance(old))
    site.far.ask(site.far.request("MESSAGE", old.contact(SMALL), {"Route": path}, BIG), 202)
    old.expect("MESSAGE")
    site.register(new, instance(new))
    assert new.answer("MESSAGE").uri == new.contact(SMALL)
    wait_for_states(site.node, ("delivered", 200))


def test_a_delivery_follows_a_device_that_registers_at_another_node(lab):
    one = lab.node(redis={"server": Redis(lab).path})
    two = second_node(lab, one)
    one.start()
    two.start()
    old, sender = phone(lab), trunk(lab)
    new = Udp(lab.phones, "192.0.2.10", 5062, "192.0.2.2")
    old.register("alice", headers=instance(old))
    sender.ask(sender.request("MESSAGE", ALICE, body=BIG), 202)
    old.expect("MESSAGE")
    new.send(new.registration("alice", headers=instance(new)))
    # They come from two nodes, in either order.
    message, ok = sorted((new.receive(), new.receive()), key=lambda each: each.status or 0)
    assert (message.method, ok.status) == ("MESSAGE", 200)
    new.node = old.node
    new.send(message.response(200))
    wait_for_states(two, ("delivered", 200))


def test_a_delivery_that_resumes_keeps_the_identity_that_was_asserted(lab):
    node = lab.start(registrar={"auth": "digest"}, route={"external-body": True},
                     access={"identity": "assert", "authenticate": True})
    node.ctl("user", "add", "alice@example.com", stdin="secret\n")
    alice, far = phone(lab), trunk(lab)
    request = alice.request("MESSAGE", "sip:bob@b.example", {"From": f"<{ALICE}>;tag=a"}, BIG)
    alice.ask(signed(request, alice.ask(request, 407), "alice", "secret"), 202)
    node.kill_control()
    far.receive(0.1)
    far.forget()
    node.start()
    assert far.expect("MESSAGE")["P-Asserted-Identity"] == f"<{ALICE}>"


def test_a_pause_of_redis_leaves_the_answer_and_the_delivery_agreed(lab):
    redis = Redis(lab)
    node = lab.start(redis={"server": redis.path}, timers={"transaction": 1})
    alice, sender = small_phone(lab), trunk(lab)
    wait_for_redis(node, "current")
    redis.process.send_signal(signal.SIGSTOP)
    accepted = sender.request("MESSAGE", ALICE, body=BIG)
    sender.ask(accepted, 202)
    assert alice.answer("MESSAGE")["Call-ID"] == accepted["Call-ID"]
    wait_for_states(node, ("delivered", 200))
    sender.ask(sender.request("MESSAGE", ALICE, body=BIG), 513)

    # It now carries out the write that had timed out, in which the delivery is still pending.
    redis.process.send_signal(signal.SIGCONT)
    wait_for_redis(node, "current")
    assert len(redis.ask("KEYS", "*:delivery:*").splitlines()) == 1
    alice.forget()
    alice.expect_nothing(1.2)
    assert states(node) == [("delivered", 200)]


def test_what_redis_loses_or_brings_back_changes_no_delivery(lab):
    redis = Redis(lab)
    node = lab.start(redis={"server": redis.path})
    alice, sender = small_phone(lab), trunk(lab)
    done, lost = (sender.request("MESSAGE", ALICE, body=BIG) for _ in range(2))
    sender.ask(done, 202)
    [key] = redis.ask("KEYS", "*:delivery:*").splitlines()
    redis.ask("COPY", key, "stale")
    alice.answer("MESSAGE")
    wait_for_states(node, ("delivered", 200))
    sender.ask(lost, 202)
    assert node.stop() == 0
    redis.ask("DEL", *redis.ask("KEYS", "*:css:*").splitlines())
    redis.ask("RENAME", "stale", key)
    alice.forget()
    wait_for_redis(node.start(), "current")
    assert alice.answer("MESSAGE")["Call-ID"] == lost["Call-ID"]
    wait_for_states(node, ("delivered", 200), ("delivered", 200))

    # A retransmission has the first copy's answer, though nothing new could be stored now.
    redis.kill()
    wait_for_redis(node, "away")
    sender.ask(lost, 202)
    alice.expect_nothing()


@pytest.mark.parametrize("remedies, status", [(["indirect"], 513),
                                              (["indirect", "fragment"], None)])
def test_a_retransmission_waits_for_control(lab, remedies, status):
    node = lab.start(route={"external-body": True, "oversize": remedies})
    sender, far = phone(lab), trunk(lab)
    request = sender.request("MESSAGE", "sip:bob@b.example", body=BIG)
    sender.ask(request, 202)
    far.answer("MESSAGE")
    wait_for_states(node, ("delivered", 200))
    node.kill_control()
    wait_for(lambda: "control process is gone" in node.log(), "the dataplane to notice")
    sender.send(request)
    fresh = sender.send(sender.request("MESSAGE", "sip:bob@b.example", body=BIG))
    assert (sender.expect(status) if status else far.expect("MESSAGE"))["Call-ID"] \
        == fresh["Call-ID"]
    node.start()
    sender.ask(request, 202)
    far.expect_nothing()
    assert node.count("awaits-control") == 1 and len(states(node)) == 1


def test_deliveries_that_resume_leave_room_for_calls_and_for_each_other(lab):
    node = lab.start()
    sender, caller = trunk(lab, 5070), phone(lab, 5080)
    phones = {user: phone(lab, port) for user, port in [("dead", 6000), ("gone", 6001),
                                                        ("alice", 6002)]}
    sent = {}
    for user, each in phones.items():
        each.register(user, SMALL)
        sent[user] = [sender.ask(sender.request("MESSAGE", f"sip:{user}@example.com", body=BIG),
                                 202)["Call-ID"] for _ in range(20)]
    forks = phone(lab, 5061), phone(lab, 5062)
    for each in forks:
        each.register("bob")
    assert node.stop() == 0
    for each in phones.values():
        each.forget()
    node.config["limits"]["transactions"] = 16
    node.start()

    phones["dead"].expect("MESSAGE")
    assert node.holds("transactions") <= 4
    for _ in range(8):
        caller.send(caller.request("INVITE", "sip:bob@example.com", body=sdp(10)))
        forks[0].answer("INVITE", 180)
        caller.expect(180)
    assert [phones["alice"].answer("MESSAGE")["Call-ID"] for _ in range(20)] == sent["alice"]
    assert node.count("transactions-full") == 0


def test_after_a_481_the_next_notify_of_that_dialog_gets_481(lab):
    node = lab.start()
    alice, far = small_phone(lab), trunk(lab)
    (ended, ok), (other, _) = subscribe(alice, far), subscribe(alice, far)
    far.ask(far.in_dialog("NOTIFY", ended, 2, body=BIG), 202)
    alice.answer("NOTIFY", 481)
    wait_for_states(node, ("failed", 481))
    for cseq, body in (3, BIG), (4, b"small"):
        far.ask(far.in_dialog("NOTIFY", ended, cseq, body=body), 481)
    far.ask(far.in_dialog("NOTIFY", other, 2, body=BIG), 202)
    assert alice.answer("NOTIFY")["Call-ID"] == other["Call-ID"]
    assert node.count("dialog-gone") == 2

    alice.send(alice.in_dialog("SUBSCRIBE", ok, 2))
    far.answer("SUBSCRIBE")
    alice.expect(200)
    far.ask(far.in_dialog("NOTIFY", ended, 5, body=BIG), 202)
