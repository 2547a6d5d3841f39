"""Links and counters of Linux interfaces, and PCI devices that cannot be opened."""

import os
import signal
import subprocess

import pytest

from lab import Node, wait_for
from launcher import launch_under, refusal_of
from sip import call, hang_up, phone, trunk

BOB = "sip:bob@b.example"
ADDRESS = "0000:3b:00.0"


def port(node, device):
    return next(row for row in node.ctl("ports") if row["device"] == device)


def metrics(lab):
    text = lab.edge.run("curl", "-sSf", "http://127.0.0.1:9560/metrics").stdout
    subprocess.run(["promtool", "check", "metrics"], input=text, check=True)
    return text.decode().splitlines()


def has_carrier(lab, tap):
    return b"NO-CARRIER" not in lab.edge.run("ip", "link", "show", tap).stdout


def is_serving(node):
    return node.run_ctl("status").returncode == 0


@pytest.mark.parametrize("end", ["far", "near"])
def test_a_link_that_goes_down_shows_everywhere(lab, end):
    node = lab.node(metrics={"listen": "127.0.0.1:9560"})
    node.config["interfaces"].append({"name": "tagged", "device": "veth-core", "vlan": 7})
    node.start()
    alice, peer = phone(lab), trunk(lab)
    _, ok = call(alice, peer)
    host, device = (lab.trunk, "eth0") if end == "far" else (lab.edge, "veth-core")

    host.ip(f"link set {device} down")
    wait_for(lambda: not is_serving(node), "the status to fail")
    assert "is not serving\nlink down  veth-core\n" in node.run_ctl("status").stdout
    wait_for(lambda: [has_carrier(lab, tap) for tap in ("access", "core", "tagged")]
             == [True, False, False], "the port's TAPs to lose their carrier")
    assert {"sipweir_serving 0", 'sipweir_port_link_up{device="veth-core",bond=""} 0',
            'sipweir_port_link_up{device="veth-access",bond=""} 1'} <= set(metrics(lab))
    assert "veth-core: the link is down" in node.log()
    forwarded = node.count("forwarded")
    alice.send(alice.request("MESSAGE", BOB))
    wait_for(lambda: port(node, "veth-core")["link_down"], "the loss to be counted")
    assert node.count("link-down") and node.count("forwarded") == forwarded

    host.ip(f"link set {device} up")
    wait_for(lambda: is_serving(node), "the link")
    wait_for(lambda: has_carrier(lab, "core"), "the carrier")
    assert "sipweir_serving 1" in metrics(lab)
    hang_up(alice, peer, ok)


def test_a_link_that_was_never_up_counts_only_for_a_floating_address(lab):
    lab.trunk.ip("link set eth0 down")
    node = lab.start()
    assert port(node, "veth-core")["link"] == "down"
    wait_for(lambda: not has_carrier(lab, "core"), "the TAP to have no carrier")
    lab.trunk.ip("link set eth0 up")
    wait_for(lambda: has_carrier(lab, "core"), "the link")
    call(phone(lab), trunk(lab))
    node.stop()

    lab.trunk.ip("link set eth0 down")
    node = lab.node(core={"floating": "198.51.100.100"})
    node.launch()
    wait_for(lambda: "link down  veth-core" in node.run_ctl("status").stdout, "the status", 30)


def test_an_interface_that_is_made_again_is_opened_again(lab):
    node = lab.start()
    first = node.dataplane_pid()
    lab.edge.ip("link del veth-core")
    wait_for(lambda: not is_serving(node), "the status to fail")
    phone(lab, 5070).register("alice")
    lab.edge.wire_to(lab.trunk, "veth-core", "198.51.100.10/24")
    node.wait_until_serving()
    assert node.dataplane_pid() != first
    call(phone(lab), trunk(lab))


def test_an_interface_that_has_gone_receives_no_damaged_frames(lab):
    node = lab.start(core={"mtu": 9000})
    lab.edge.ip("link del veth-core")
    wait_for(lambda: not is_serving(node), "the status to fail")
    row = port(node, "veth-core")
    assert (row["driver"], row["errors"]) == ("net_pcap", 0)


def test_every_frame_is_received_or_missed(lab):
    node = lab.start(metrics={"listen": "127.0.0.1:9560"})
    alice, pid = phone(lab), node.dataplane_pid()
    alice.register("alice")
    before = port(node, "veth-access")
    assert (before["driver"], before["link"], before["speed"]) == ("net_af_xdp", "up", 10000)
    assert before["sent"] and not before["missed"] and not before["errors"]

    os.kill(pid, signal.SIGSTOP)
    for _ in range(6000):
        alice.send(b"\r\n")
    os.kill(pid, signal.SIGCONT)
    wait_for(lambda: node.count("keep-alive") + port(node, "veth-access")["missed"] >= 6000,
             "every frame to be counted")
    after = port(node, "veth-access")
    assert 0 < after["missed"] and after["missed"] + after["received"] < before["received"] + 6020
    assert {f'sipweir_port_missed_total{{device="veth-access",bond=""}} {after["missed"]}',
            f'sipweir_missed_frames_total {after["missed"]}'} <= set(metrics(lab))
    assert "veth-access" in node.run_ctl("ports", "--where", "link=up").stdout


def test_a_devices_name_stays_text_in_a_label(lab):
    lab.edge.run("ip", "link", "set", "veth-core", "name", 'a"b\\c')
    lab.start(core={"device": 'a"b\\c'}, metrics={"listen": "127.0.0.1:9560"})
    assert r'sipweir_port_link_up{device="a\"b\\c",bond=""} 1' in metrics(lab)


def test_only_a_pci_device_is_reset(lab):
    node = lab.start()
    assert "not a PCI device" in node.run_ctl("port", "reset", "veth-core").stderr
    assert f'no device "{ADDRESS}"' in node.run_ctl("port", "reset", "3B:0.0").stderr


@pytest.mark.parametrize("files, links, words", [
    (None, {}, "there is no such PCI device; `lspci"),
    ({"class": "0x010802"}, {}, "it is not a network device"),
    ({}, {"driver": "ixgbe", "iommu_group": "7"},
     f"it is bound to ixgbe, not to vfio-pci; run `driverctl set-override {ADDRESS} vfio-pci`"),
    ({}, {}, "it is bound to no driver, and vfio-pci cannot take it since there is no IOMMU"),
    ({}, {"driver": "vfio-pci", "iommu_group": "9999"}, "/dev/vfio/9999: No such file"),
    ({"vendor": "0x15b3"}, {"driver": "mlx5_core"}, "DPDK's mlx5 driver refused it"),
    ({"vendor": "0x1234"}, {"driver": "mlx5_core"},
     "no DPDK driver that is installed takes a 1234"),
    ({"device": "0x1592"}, {"driver": "mlx5_core"}, "the ice driver needs its DDP firmware"),
])
def test_a_pci_device_that_does_not_open_gets_its_cause(lab, files, links, words):
    """The devices are folders that stand for the kernel's."""
    devices = lab.dir / "pci"
    devices.mkdir()
    if files is not None:
        (devices / ADDRESS).mkdir()
        for name, text in {"vendor": "0x8086", "device": "0xfff0", "class": "0x020000",
                           "subsystem_vendor": "0x0", "subsystem_device": "0x0",
                           "resource": "0x0 0x0 0x0\n" * 6, **files}.items():
            (devices / ADDRESS / name).write_text(text + "\n")
        for name, target in links.items():
            (devices / ADDRESS / name).symlink_to(f"../{target}")
    if "DDP" in words and os.path.exists("/lib/firmware/intel/ice/ddp"):
        pytest.skip("this machine has that firmware")
    node = Node(lab.edge, {"bonds": [{"name": "bond0", "members": ["3b:00.0"]}],
                           "interfaces": [{"name": "access", "device": "bond0"}]})
    launch_under(node, "env", f"SYSFS_PCI_DEVICES={devices}")
    assert f"cannot open device {ADDRESS}: {words}" in refusal_of(node)
