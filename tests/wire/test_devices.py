"""A binding is a device, and a connection belongs to one side."""

import socket

import pytest

from sip import Listener, Stream, Udp, call, device, open_socket, phone, trunk

ALICE = "sip:alice@example.com"


def contacts(node):
    return sorted(row["contact"] for row in node.ctl("bindings"))


@pytest.mark.parametrize("reg_id", ["", ";reg-id=1"])
def test_an_instance_has_one_binding_wherever_it_registers_from(lab, reg_id):
    node = lab.start()
    for port in range(6000, 6017):
        alice = phone(lab, port)
        alice.register("alice", headers=device("a", alice.contact(), reg_id))
    assert contacts(node) == [alice.contact()]
    alice.register("alice", headers=device("a", "sip:second@10.0.0.5", ";reg-id=2"))
    alice.register("alice", headers=device("b", alice.contact(), reg_id))
    assert len(contacts(node)) == 3
    alice.register("alice", headers=device("A", "sip:elsewhere@10.0.0.9", f"{reg_id};expires=0"))
    assert contacts(node) == [alice.contact(), "sip:second@10.0.0.5"]


def test_a_phone_that_removes_its_old_contact_keeps_the_new_one(lab):
    node = lab.start()
    alice = phone(lab)

    def register(cseq, *values):
        alice.register("alice", headers={
            "Call-ID": "one", "CSeq": f"{cseq} REGISTER",
            "Contact": ", ".join(device("a", f"sip:alice@10.0.0.{host}", more)["Contact"]
                                 for host, more in values)})
        return [contact[-1] for contact in contacts(node)]

    gone = ";expires=0"
    assert register(1, (1, "")) == ["1"]
    assert register(2, (2, ""), (1, gone)) == ["2"]
    assert register(3, (2, gone), (3, "")) == ["3"]
    assert register(4, (2, gone)) == ["3"]
    assert register(5, (3, gone)) == []


def test_contacts_compare_as_uris(lab):
    node = lab.start()
    alice = phone(lab)
    for contact in "sip:a@h;line=1", "sip:%61@H;LINE=1;ob", "sip:a@h;line=2", "sip:a@h;line=1":
        alice.register("alice", headers={"Contact": f"<{contact}>"})
    assert contacts(node) == ["sip:a@h;line=1", "sip:a@h;line=2"]


@pytest.mark.parametrize("via, reached", [
    ("10.9.9.9:5062", 40000), ("192.0.2.10:5062", 5062), ("192.0.2.10:5062;rport", 40000)])
def test_a_phone_is_reached_where_its_200_went(lab, via, reached):
    lab.start()
    ports, caller = {port: phone(lab, port) for port in (40000, 5062)}, trunk(lab)
    ports[40000].send(ports[40000].registration("alice", headers={
        "Via": f"SIP/2.0/UDP {via};branch=z9hG4bK1", "Contact": "<sip:a@10.9.9.9;max-size=900>"}))
    ports[reached].expect(200)
    caller.send(caller.request("MESSAGE", ALICE))
    ports[reached].expect("MESSAGE")
    assert caller.ask(caller.request("OPTIONS", ALICE).padded(901), 513)["Proxy-Max-Size"] == "900"


def test_a_closed_connection_holds_up_no_fork_and_gives_up_its_place(lab):
    node = lab.start(registrar={"max-contacts": 2}, timers={"connect": 60})
    lab.phones.run("nft", "add table t; add chain t in { type filter hook input priority 0; };"
                   "add rule t in tcp flags == syn drop")
    dead, live = (Stream.connect(lab.phones, "192.0.2.10") for _ in range(2))
    live.register("alice")
    dead.register("alice")
    third, caller = phone(lab), trunk(lab)
    third.ask(third.registration("alice"), 503)
    dead.close()

    invite = caller.send(caller.request("INVITE", ALICE))
    live.answer("INVITE", 486)
    caller.send(invite.companion("ACK", caller.expect(486)))
    assert node.count("flow-failed") == 1
    third.register("alice")
    assert contacts(node) == sorted([live.contact(), third.contact()])


def test_a_phone_that_listens_gets_a_new_connection(lab):
    lab.start()
    first, caller = Stream.connect(lab.phones, "192.0.2.10"), trunk(lab)
    again = Listener(lab.phones, "192.0.2.10", 5080)
    first.register("alice", headers={"Contact": f"<{again.contact()}>"})
    first.close()
    call(caller, again, ALICE)


def test_twins_behind_one_nat_have_a_transaction_each(lab):
    lab.start()
    twins, callee = [Stream.connect(lab.phones, "192.0.2.10") for _ in range(2)], trunk(lab)
    request = twins[0].request("MESSAGE", "sip:bob@b.example")
    for host, twin in enumerate(twins):
        twin.send(request.replaced("Via", f"SIP/2.0/TCP 10.0.0.{host};branch=z9hG4bKsame"))
        callee.answer("MESSAGE")
        twin.expect(200)


@pytest.mark.parametrize("node_address", ["192.0.2.1", "198.51.100.1"])
def test_a_connection_from_the_trunks_address_on_another_side_is_not_the_trunks(lab, node_address):
    lab.start(route={"to": "sip:198.51.100.10:5070;transport=tcp"})
    lab.edge.run("sysctl", "-w", *(f"net.ipv4.conf.{name}.rp_filter=0"
                                   for name in ("all", "access")))
    lab.edge.ip("route add 198.51.100.10 via 192.0.2.10 dev access table 7",
                "rule add oif access lookup 7")
    lab.phones.ip("addr add 198.51.100.10/32 dev eth0", "route add 198.51.100.1 via 192.0.2.1")
    impostor = Stream(open_socket(lab.phones, "198.51.100.10", 5070, socket.SOCK_STREAM))
    impostor.socket.connect((node_address, 5060))
    impostor.ask(impostor.request("OPTIONS", "sip:192.0.2.1"), 200)
    impostor.ask(impostor.registration("alice"), 403)

    real, caller = Listener(lab.trunk, "198.51.100.10", 5070), Udp(lab.phones, "192.0.2.10")
    caller.send(caller.request("MESSAGE", "sip:bob@b.example"))
    real.expect("MESSAGE")
    impostor.expect_nothing()


def test_sips_is_record_routed_as_sips(lab, certificates):
    lab.start(tls={"certificate": str(certificates / "node.pem"),
                   "key": str(certificates / "node.key"), "ca": str(certificates / "ca.pem")},
              route={"to": "sips:198.51.100.10"})
    caller = Stream.connect(lab.phones, "192.0.2.10", certificates / "ca.pem")
    callee = Listener(lab.trunk, "198.51.100.10", 5061, certificates / "trunk")
    for scheme in "sips", "sip":
        invite, _ = call(caller, callee, f"{scheme}:bob@b.example")
        assert [value.split(":")[0] for value in invite.lines("Record-Route")] == [f"<{scheme}"] * 2


def test_a_contact_that_a_device_has_left_is_free_for_another(lab):
    node = lab.start()
    first, second, far = phone(lab), phone(lab, address="192.0.2.11"), trunk(lab)
    for headers in ({"Contact": "<sip:alice@10.0.0.5>"}, device("a"),
                    device("a", "sip:alice@10.0.0.6")):
        first.register("alice", headers=headers)
    _, ok = call(far, first, ALICE)
    for _ in range(2):
        second.register("alice", headers={"Contact": "<sip:alice@10.0.0.5>"})
    assert contacts(node) == ["sip:alice@10.0.0.5", "sip:alice@10.0.0.6"]
    far.send(far.in_dialog("BYE", ok, 2))
    first.expect("BYE")


def test_a_trusted_binding_is_reached_on_its_connection_to_a_second_address(lab):
    lab.start(core={"addresses": ["198.51.100.1/24", "198.51.100.2/24"]})
    sock = open_socket(lab.trunk, "198.51.100.10", 0, socket.SOCK_STREAM)
    sock.connect(("198.51.100.2", 5060))
    pbx, alice = Stream(sock), phone(lab)
    pbx.register("pbx")
    alice.send(alice.request("MESSAGE", "sip:pbx@example.com"))
    pbx.expect("MESSAGE")


@pytest.mark.parametrize("host", ["pbx.example", "192.168.1.2", "192.0.2.10"])
def test_a_caller_whose_connection_has_closed_is_reached_where_its_via_says(lab, host):
    lab.start()
    far, listener = trunk(lab), Listener(lab.phones, "192.0.2.10", 5070)
    pbx = Stream.connect(lab.phones, "192.0.2.10")
    pbx.send(pbx.request("INVITE", "sip:bob@b.example", {
        "Via": "SIP/2.0/TCP 192.0.2.10:5070;branch=z9hG4bKq",
        "Contact": f"<sip:pbx@{host}:5070;transport=tcp>"}))
    invite = far.answer("INVITE")
    pbx.expect(200)
    pbx.close()
    far.send(far.in_dialog("BYE", invite, 2))
    listener.expect("BYE")


@pytest.mark.parametrize("rest", ["", ":5060;transport=tcp"])
def test_a_trusted_caller_that_listens_nowhere_is_reached_on_its_connection(lab, rest):
    lab.start()
    alice, pbx = phone(lab), Stream.connect(lab.trunk, "198.51.100.10")
    alice.register("alice")
    pbx.send(pbx.request("INVITE", ALICE, {"Contact": f"<sip:x@198.51.100.10{rest}>"}))
    invite = alice.answer("INVITE")
    pbx.expect(200)
    alice.send(alice.in_dialog("BYE", invite, 2))
    pbx.expect("BYE")
