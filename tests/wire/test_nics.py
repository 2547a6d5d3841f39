"""PCI ports, on DPDK's own drivers and QEMU's NICs. They take minutes, so the soak runs them."""

import re
import socket
import struct
import time

import pytest

from lab import ROOT, SOAK, Host, Node, wait_for
from machine import Machine, Nic
from shared import Redis
from sip import Stream, Udp, call, hang_up, phone, trunk

BOB = "sip:bob@b.example"
soak = pytest.mark.skipif(not SOAK, reason="it is part of scripts/soak")


def config(access, core, mtu=1500, **more):
    return {"interfaces": [
        {"name": "access", "device": access, "mtu": mtu,
         "addresses": ["192.0.2.1/24", "2001:db8:a::1/64"]},
        {"name": "core", "device": core, "mtu": mtu, "trusted": True,
         "addresses": ["198.51.100.1/24", "2001:db8:c::1/64"]},
        {"name": "tagged", "device": access, "vlan": 10, "mtu": mtu, "addresses": "10.1.0.1/24"},
        {"name": "twice", "device": access, "vlan": [20, 30], "mtu": mtu,
         "addresses": "10.2.0.1/24"}],
        "routes": [{"match": "b.example", "to": "sip:198.51.100.10", "oversize": []},
                   {"match": "big.example", "to": "sip:198.51.100.10", "oversize": ["fragment"]},
                   {"match": "six.example", "to": "sip:[2001:db8:c::10]"}],
        "limits": {"bindings": 1000, "calls": 1000}, **more}


def boot(lab, *nics, **options):
    machine = Machine(lab, nics, **options)
    machine.bind(nics)
    machine.let_the_service_use_vfio()
    return machine


class Traffic:
    """A phone and a trunk, whose kernels check every checksum."""

    def __init__(self, lab):
        self.lab = lab
        self.alice, self.peer = phone(lab), trunk(lab)

    def passes(self, size=600, uri=BOB, sender=None, receiver=None, timeout=0.5):
        sender = sender or self.alice
        sent = sender.send(sender.request("MESSAGE", uri, body=b"x" * (size - 300)))
        return self.arrives(sent, receiver, timeout)

    def arrives(self, sent, receiver=None, timeout=0.5):
        receiver = receiver or self.peer
        while (got := receiver.receive(timeout)) and got["Call-ID"] != sent["Call-ID"]:
            pass
        return got and got.body == sent.body

    def broadcast(self):
        """Passes a request that each NIC on the phones' side receives."""
        self.lab.phones.ip("neigh replace 192.0.2.1 lladdr ff:ff:ff:ff:ff:ff dev eth0")
        sent = self.alice.send(self.alice.request("MESSAGE", BOB))
        assert self.arrives(sent, timeout=10)
        self.lab.phones.ip("neigh del 192.0.2.1 dev eth0")
        self.resumes()
        time.sleep(0.5)
        self.peer.forget()
        return sent

    def resumes(self, seconds=20):
        wait_for(self.passes, "traffic to pass", seconds)

    def many_pass(self, count, size=600):
        """From several ports, so that each queue has some."""
        senders = [phone(self.lab, 0) for _ in range(8)]
        return all(self.passes(size, sender=senders[i % 8], timeout=10) for i in range(count))

    def call(self):
        hang_up(self.alice, self.peer, call(self.alice, self.peer)[1])

    def is_refused_with_tags(self, tags, network, size, udp_sum=0):
        """Whether a frame of this IP size earns its 513, with the same tags."""
        neighbours = self.lab.phones.run("ip", "neigh", "show", "192.0.2.1").stdout.decode()
        mac = bytes.fromhex(neighbours.split()[4].replace(":", ""))
        text = self.alice.request("MESSAGE", BOB).padded(size - 28).data
        addresses = socket.inet_aton(f"{network}.10") + socket.inet_aton(f"{network}.1")
        words = [0x4500, size, 0, 0, 64 << 8 | 17, 0, *struct.unpack("!4H", addresses)]
        words[5] = -sum(words) % 0xffff
        link = bytes.fromhex(f"020000000010 {tags} 0800")
        headers = struct.pack("!14H", *words, 5060, 5060, size - 20, udp_sum)
        with self.lab.phones.entered():
            wire = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        with wire:
            wire.bind(("eth0", 3))
            wire.send(mac + link + headers + text)
            wire.settimeout(3)
            try:
                while b"SIP/2.0 513" not in (reply := wire.recv(10000)):
                    pass
            except TimeoutError:
                return False
        # The kernel has taken the outer tag off.
        return reply[12:].startswith(link[10:] if tags else link[6:])


def set_mtu(lab, mtu):
    for host in lab.phones, lab.trunk:
        host.ip(f"link set eth0 mtu {mtu}")


def check_traffic(lab, traffic):
    traffic.resumes()
    traffic.call()
    assert traffic.passes(20000, "sip:bob@big.example", timeout=10)
    assert traffic.passes(600, "sip:bob@six.example", Udp(lab.phones, "2001:db8:a::10"),
                          Udp(lab.trunk, "2001:db8:c::10"), timeout=10)
    # With virtio, this peer leaves its checksums unfinished.
    lab.phones.run("ethtool", "-K", "eth0", "tx", "on")
    assert traffic.passes(sender=Stream.connect(lab.phones, "192.0.2.10"), timeout=10)
    assert traffic.passes(timeout=10)
    lab.phones.run("ethtool", "-K", "eth0", "tx", "off")
    set_mtu(lab, 1508)
    assert traffic.is_refused_with_tags("", "192.0.2", 1500)
    assert traffic.is_refused_with_tags("8100 000a", "10.1.0", 1500)
    assert traffic.is_refused_with_tags("88a8 0014 8100 001e", "10.2.0", 1500)
    assert not traffic.is_refused_with_tags("", "192.0.2", 1500, udp_sum=1)


def check_a_pulled_cable(machine, traffic, core):
    machine.set_link(core, False)
    wait_for(lambda: not machine.is_serving(), "the link to go down")
    assert machine.ctl("status")["links_down"] == [core.address]
    wait_for(lambda: "NO-CARRIER" in machine.run("ip link show core"), "the TAP to show it")
    assert "NO-CARRIER" not in machine.run("ip link show access")
    assert f"{core.address}: the link is down" in machine.log()
    before = machine.ctl("stats")["verdicts"]
    assert not traffic.passes()
    after = machine.ctl("stats")["verdicts"]
    assert after["forwarded"] == before["forwarded"] and after["link-down"] > before["link-down"]
    assert machine.port(core.address)["link_down"] >= after["link-down"]
    machine.set_link(core, True)
    wait_for(machine.is_serving, "the link")
    traffic.resumes()


def check_a_reset(machine, traffic, access):
    before, pid = machine.port(access.address), machine.ctl("status")["dataplane"]["pid"]
    machine.run(f"sipweirctl port reset {access.address[5:]}")
    wait_for(machine.is_serving, "the link")
    traffic.resumes()
    assert traffic.is_refused_with_tags("8100 000a", "10.1.0", 1500)
    after = machine.port(access.address)
    assert after["resets"] == 1 and after["received"] > before["received"] > 0
    assert machine.ctl("status")["dataplane"]["pid"] == pid


@soak
@pytest.mark.parametrize("model, driver", [
    ("virtio", "net_virtio"), ("e1000", "net_e1000_em"), ("e1000e", "net_e1000_em"),
    ("vmxnet3", "net_vmxnet3")])
def test_a_model(lab, model, driver):
    access, core = Nic(model, "access"), Nic(model, "core")
    machine, traffic = boot(lab, access, core), Traffic(lab)
    machine.start(config(access.address[5:], core.address))
    assert machine.is_serving() and "using hugepages" in machine.log()
    assert [(row["device"], row["driver"], row["link"]) for row in machine.ctl("ports")] == [
        (access.address, driver, "up"), (core.address, driver, "up")]
    check_traffic(lab, traffic)
    check_a_pulled_cable(machine, traffic, core)
    check_a_reset(machine, traffic, access)

    set_mtu(lab, 9008)
    machine.start(config(access.address, core.address, 9000, workers=[0, 1, 1]))
    traffic.resumes()
    assert traffic.many_pass(24, 8700)
    assert traffic.is_refused_with_tags("88a8 0014 8100 001e", "10.2.0", 9000)
    traffic.call()
    if SOAK:
        assert traffic.many_pass(5000)
        machine.run(f"kill -9 {machine.ctl('status')['dataplane']['pid']}; sleep 1")
        traffic.resumes(60)
    assert machine.port(core.address)["errors"] == 0
    machine.run("systemctl stop sipweir; grep 'HugePages_Free: *512' /proc/meminfo")


def members_in_use(machine):
    return [row["device"] for row in machine.ctl("ports") if row["active"]]


@soak
@pytest.mark.parametrize("model", ["e1000", "virtio"])
def test_a_bond_loses_a_member(lab, model):
    first, second, core = Nic(model, "access"), Nic(model, "access"), Nic(model, "core")
    machine, traffic = boot(lab, first, second, core), Traffic(lab)
    machine.start(config("bond0", core.address, bonds=[
        {"name": "bond0", "members": [first.address, second.address]}]))
    check_traffic(lab, traffic)
    if members_in_use(machine) == [second.address]:
        first, second = second, first

    for lost, left in (first, second), (second, first):
        old = traffic.broadcast()
        machine.set_link(lost, False)
        wait_for(lambda: members_in_use(machine) == [left.address], "the backup to take over")
        assert not traffic.arrives(old), "the backup has kept its copy"
        # Nothing is sent from the trunk, so only the bond's own announcement moves its MAC.
        traffic.resumes(3)
        assert machine.is_serving() and traffic.is_refused_with_tags("8100 000a", "10.1.0", 1500)
        machine.set_link(lost, True)
        wait_for(lambda: machine.port(lost.address)["link"] == "up", "the member to come back")

    machine.run(f"sipweirctl port reset {first.address}")
    traffic.resumes(3)
    wait_for(lambda: machine.port(first.address)["link"] == "up", "the member to come back")
    machine.set_link(second, False)
    wait_for(lambda: members_in_use(machine) == [first.address], "it to be used again")
    traffic.resumes(3)
    machine.set_link(first, False)
    wait_for(lambda: machine.ctl("status")["links_down"] == ["bond0"], "the bond to go down")

    machine.set_link(first, True)
    machine.start(config(f"net_bonding0,mode=1,slave={first.address},slave={second.address}",
                         core.address))
    lab.phones.ip("neigh flush dev eth0")
    traffic.resumes()


@soak
def test_lacp_with_the_kernels_bonding_as_the_switch(lab):
    ours, core = [Nic("e1000", 1), Nic("e1000", 2)], Nic("e1000", "core")
    theirs, uplink = [Nic("e1000", 1), Nic("e1000", 2)], Nic("e1000", "access")
    machine = Machine(lab, [*ours, core, *theirs, uplink], modules=["e1000", "bonding", "bridge"])
    machine.bind([*ours, core])
    machine.let_the_service_use_vfio()
    traffic = Traffic(lab)
    one, other, up = (machine.run(f"ls /sys/bus/pci/devices/{nic.address}/net").strip()
                      for nic in (*theirs, uplink))
    machine.start(config("trunk", core.address, bonds=[
        {"name": "trunk", "mode": "lacp", "members": [nic.address for nic in ours]}]))
    assert machine.ctl("status")["links_down"] == ["trunk"], "a link is not an agreement"

    machine.run(f"""ip link add lag type bond mode 802.3ad lacp_rate fast miimon 100
        ip link set {one} master lag; ip link set {other} master lag
        ip link add switch up type bridge mcast_snooping 0
        sysctl -w net.ipv4.conf.switch.arp_ignore=8
        ip link set lag up master switch; ip link set {up} up master switch""")
    wait_for(lambda: len(members_in_use(machine)) == 2, "both members to be agreed on", 60)
    traffic.resumes()
    time.sleep(5)
    assert traffic.many_pass(32), "the agreement must outlast a time with no traffic"
    for nic in ours[0], theirs[0]:
        machine.set_link(nic, False)
    wait_for(lambda: members_in_use(machine) == [ours[1].address], "a member to be given up")
    time.sleep(4)
    assert traffic.many_pass(32) and machine.is_serving()


@soak
def test_a_pair_fails_over_when_a_cable_is_pulled(lab):
    """The standby is on this side of QEMU, whose guest has this machine's clock."""
    access, core, management = Nic("virtio", "access"), Nic("virtio", "core"), Nic("e1000", "lan")
    lab.edge.ip("link add lan up type bridge", "address add 10.9.0.1/24 dev lan")
    machine = Machine(lab, [access, core, management], modules=["e1000"])
    machine.bind([access, core])
    machine.let_the_service_use_vfio()
    machine.run("ip address add 10.9.0.2/24 dev eth0; ip link set eth0 up")
    redis = Redis(lab, "--protected-mode", "no", port=6379, address="10.9.0.1")

    def settings(number, devices, server):
        return {**config(*devices), "redis": {"server": server}, "interfaces": [
            {"name": name, "device": device, "trusted": name == "core",
             "addresses": f"{network}.{number}/24", "floating": f"{network}.100"}
            for name, device, network in zip(["access", "core"], devices,
                                             ["192.0.2", "198.51.100"])]}

    def keepalived(programs, run_dir):
        text = (ROOT / "docs/keepalived.conf").read_text()
        return text.replace("/usr/bin", str(programs)).replace("/run/sipweir", str(run_dir))

    machine.start(settings(1, [access.address, core.address], "10.9.0.1"))
    # Under emulation `status` can take longer than the script is given.
    machine.write("/etc/keepalived/keepalived.conf", keepalived("/usr/local/bin", "/run/sipweir")
                  .replace("interval 1", "interval 3"))
    machine.run("systemd-run keepalived --vrrp --dont-fork")
    wait_for(lambda: machine.ctl("status")["role"] == "active", "the guest to be active", 60)

    host = Host(lab)
    for side in "access", "core":
        host.ip(f"link add veth-{side} type veth peer name to-{side} netns {lab.edge.name}")
        lab.edge.ip(f"link set to-{side} up master {side}")
        lab.edge.run("ethtool", "-K", f"to-{side}", "tx", "off")
    standby = Node(host, settings(2, ["veth-access", "veth-core"], redis.path)).start()
    (lab.dir / "keepalived.conf").write_text(
        re.sub(r"(track_script|vrrp_script serving) {[^}]*}", "", keepalived("", "")))
    daemon = host.spawn("keepalived", "--vrrp", "-nlG", "-f", lab.dir / "keepalived.conf", "-p",
                        lab.dir / "keepalived.pid", "-r", lab.dir / "vrrp.pid",
                        log="keepalived.log")
    lab.cleanup.callback(lambda: (daemon.terminate(), daemon.wait()))

    traffic = Traffic(lab)
    traffic.alice.node, traffic.peer.node = ("192.0.2.100", 5060), ("198.51.100.100", 5060)
    traffic.resumes()
    _, ok = call(traffic.alice, traffic.peer)
    time.sleep(3)
    assert standby.ctl("status")["role"] == "standby"

    pulled = time.monotonic()
    machine.set_link(access, False)
    traffic.resumes()
    print(f"The standby forwards {time.monotonic() - pulled:.1f} s after the cable is pulled.")
    assert time.monotonic() - pulled < 5
    assert standby.ctl("status")["role"] == "active" and machine.ctl("status")["role"] == "standby"
    hang_up(traffic.alice, traffic.peer, ok)


@soak
def test_memory_is_on_the_nodes_of_its_port_and_its_worker(lab):
    access, core = (Nic("e1000e", side, on_second_node=True) for side in ("access", "core"))
    machine, traffic = boot(lab, access, core, numa=True), Traffic(lab)

    def hugepages_used(node):
        folder = f"/sys/devices/system/node/node{node}/hugepages/hugepages-2048kB"
        total, free = machine.run(f"cat {folder}/nr_hugepages {folder}/free_hugepages").split()
        return int(total) - int(free)

    def table_nodes():
        maps = machine.run(f"cat /proc/{machine.ctl('status')['dataplane']['pid']}/numa_maps")
        return set(re.findall(r" N(\d)=", "".join(re.findall(r".* prefer:\d anon.*", maps))))

    for cpu in 1, 0:
        machine.start(config(access.address, core.address, workers=[cpu]))
        traffic.resumes()
        traffic.call()
        assert machine.port(access.address)["numa_node"] == 1
        assert hugepages_used(1) > 2 * hugepages_used(0) and table_nodes() == {str(cpu)}
        assert "buffers on NUMA node 1" in machine.log()
        assert ("and the worker on CPU 0 is on node 0" in machine.log()) == (cpu == 0)

    machine.run("""systemctl stop sipweir; cd /sys/devices/system/node
        echo 0 >node1/hugepages/hugepages-2048kB/nr_hugepages""")
    machine.start(config(access.address, core.address, workers=[1]))
    traffic.resumes()
    assert "NUMA node 1 has too few free hugepages" in machine.log()


@soak
def test_each_cause_of_a_device_that_does_not_open(lab):
    access, core = Nic("e1000", "access"), Nic("vmxnet3", "core")
    machine = Machine(lab, [access, core], memory="hugepages=0", modules=["e1000"])
    usual = config(access.address, core.address)
    assert (f"bound to e1000, not to vfio-pci; run `driverctl set-override {access.address} "
            "vfio-pci`") in machine.refusal(usual)
    machine.bind([access, core])
    advice = re.search("no permission to open /dev/vfio/.*`(.*)`", machine.refusal(usual))[1]
    machine.run(advice)
    machine.run("mkdir /tmp/away; mv /drivers/*vmxnet3* /tmp/away")
    package = re.fullmatch(f"cannot open device {core.address}: its DPDK driver is not installed; "
                           "run `apt install (.*)`", machine.refusal(usual))[1]
    assert b"librte_net_vmxnet3.so" in lab.edge.run("dpkg", "--listfiles", package).stdout
    machine.run("mv /tmp/away/* /drivers")
    assert "takes an MTU of at most 9000, and the file asks for 9216" in machine.refusal(
        config(access.address, core.address, 9216))
    machine.start(usual)
    assert "running without hugepages" in machine.log()
    Traffic(lab).resumes()


@soak
def test_a_machine_with_no_iommu_and_hugepages_of_a_gibibyte(lab):
    access, core = Nic("e1000", "access"), Nic("e1000", "core")
    machine = Machine(lab, [access, core], iommu=False, memory="hugepagesz=1G hugepages=1",
                      modules=["uio_pci_generic"])
    usual = config(access.address, core.address)
    assert "there is no IOMMU" in machine.refusal(usual)
    machine.bind([access, core], "uio_pci_generic")
    assert "only root has permission" in machine.refusal(usual)

    steps = (ROOT / "docs/deployment.md").read_text().split("### No IOMMU")[1]
    machine.write("/etc/systemd/system/sipweir.service.d/override.conf",
                  re.search("```ini\n(.*?)```", steps, re.S)[1])
    machine.run("systemctl daemon-reload")
    machine.start(usual)
    assert "using hugepages" in machine.log()
    check_traffic(lab, Traffic(lab))

    machine.run("systemctl stop sipweir; echo 0 >/sys/kernel/mm/hugepages/*-1048576kB/nr_hugepages")
    machine.run(re.search("free hugepages; run `(.*?)`", machine.refusal(usual))[1])
    machine.start(usual)
