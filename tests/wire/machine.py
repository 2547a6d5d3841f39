"""A virtual machine with emulated NICs, in which the installed programs run under systemd.

It has this machine's /usr, read-only, and a root of its own in memory. Its NICs are TAPs in the
lab's edge, on a bridge with the phones or with the trunk.
"""

import base64
import json
import re
import shutil
import socket
import subprocess
from dataclasses import dataclass
from pathlib import Path

import yaml

from lab import ROOT, wait_for

KERNEL = ROOT / "build/guest"
MODELS = {"e1000": "e1000", "e1000e": "e1000e", "vmxnet3": "vmxnet3",
          "virtio": "virtio-net-pci,disable-legacy=on,iommu_platform=on,mq=on,vectors=6"}
# Loading all of DPDK's drivers would take each start many seconds under emulation.
DRIVERS = ["bus_pci", "bus_vdev", "mempool_ring", "net_bond", "net_e1000", "net_virtio",
           "net_vmxnet3"]
SLOW_UNITS = ["journal-flush", "random-seed", "sysctl", "tmpfiles-setup", "tmpfiles-setup-dev",
              "udev-trigger", "update-utmp"]

INIT = """#!/busybox sh
for module in {modules}; do /busybox insmod /root/modules/$module.ko; done
/busybox mount -t tmpfs -o mode=755 root /new
/busybox cp -a /root/. /new
/busybox mount -t 9p -o ro,trans=virtio,cache=loose,msize=262144 usr /new/usr
/busybox mount -o bind /new/local /new/usr/local
/busybox mount -o bind /new/drivers /new{drivers}
/busybox mount -o bind /new/empty /new/usr/lib/systemd/system-generators
exec /busybox switch_root /new /lib/systemd/systemd --unit=commands.service
"""
# Each line is a command, in base64. Its output ends with a NUL and its status.
COMMANDS = r"""exec <>/dev/ttyS1 >&0 2>&1
stty raw -echo
printf '\0%s\n' 0
while read -r line; do
    (eval "$(base64 -d <<<"$line")") </dev/null
    printf '\0%s\n' $?
done
"""
COMMANDS_UNIT = "[Service]\nExecStart=/bin/bash /commands\n"


@dataclass
class Nic:
    """`cable` is a bridge of the lab's, or a number that joins two of the guest's own NICs."""
    model: str
    cable: str | int
    on_second_node: bool = False
    name: str = ""
    address: str = ""


def with_dependencies(modules):
    ordered = []
    for name in modules:
        path, = KERNEL.glob(re.sub("[-_]", "[-_]", name) + ".ko")
        needs = re.search(rb"\0depends=([^\0]*)", path.read_bytes())[1].decode()
        ordered += [*with_dependencies(filter(None, needs.split(","))), path.stem]
    return list(dict.fromkeys(ordered))


def connect(path):
    channel = socket.socket(socket.AF_UNIX)
    wait_for(lambda: channel.connect_ex(str(path)) == 0, "QEMU to start", 30)
    channel.settimeout(240)
    return channel


class Machine:
    def __init__(self, lab, nics, iommu=True, numa=False, memory="hugepages=512", modules=()):
        self.lab, self.nics = lab, nics
        self.dir = lab.dir / "machine"
        subprocess.run([ROOT / "scripts/guest-kernel"], check=True)
        self.make_root(["virtio_pci", "9pnet_virtio", "9p", "tun", "vfio_iommu_type1", "vfio_pci",
                        *modules])
        self.make_bridges()
        options = ["console=ttyS0", "quiet", "panic=-1", "mitigations=off", "cryptomgr.notests",
                   "net.ifnames=0", memory, *["intel_iommu=on", "iommu=pt"] * iommu,
                   *(f"systemd.mask=systemd-{unit}.service" for unit in SLOW_UNITS)]
        lab.edge.spawn(
            "qemu-system-x86_64", "-accel", "tcg", "-machine", "q35", "-cpu", "max", "-smp",
            "2,sockets=2", "-m", "4G", "-nodefaults", "-no-reboot", "-display", "none",
            "-kernel", KERNEL / "vmlinuz", "-initrd", "machine/initrd",
            "-append", " ".join(options),
            "-serial", "file:console.log", "-serial", "unix:machine/commands,server=on",
            "-qmp", "unix:machine/qmp,server=on,wait=off", *["-device", "intel-iommu"] * iommu,
            "-virtfs", "local,path=/usr,mount_tag=usr,security_model=none,readonly=on",
            *self.numa_options() * numa, *self.nic_options(), log="qemu.log")
        self.commands = lab.cleanup.enter_context(connect(self.dir / "commands"))
        self.read_answer()
        self.qmp = lab.cleanup.enter_context(connect(self.dir / "qmp")).makefile("rw")
        self.qmp.readline()
        self.monitor("qmp_capabilities")
        lab.cleanup.callback(lambda: print(self.log()))

    def make_root(self, modules):
        top, modules = self.dir / "initramfs", with_dependencies(modules)
        root = top / "root"
        for folder in ("usr proc sys dev run tmp var empty drivers modules etc/sipweir ../new "
                       "etc/udev/rules.d etc/systemd/system").split():
            (root / folder).mkdir(parents=True)
        for name in "bin", "sbin", "lib", "lib64":
            (root / name).symlink_to(f"usr/{name}")
        subprocess.run(["meson", "install", "-C", ROOT / "build", "--no-rebuild", "--quiet",
                        "--strip", "--destdir", self.dir / "installed"], check=True)
        next((self.dir / "installed").rglob("bin")).parent.rename(root / "local")
        unit = root / "local/lib/systemd/system/sipweir.service"
        unit.write_text(re.sub("=/.*/bin/", "=/usr/local/bin/", unit.read_text()))
        drivers, = Path("/usr/lib/x86_64-linux-gnu/dpdk").glob("pmds-*")
        for name in DRIVERS:
            for path in drivers.glob(f"librte_{name}.so.*"):
                shutil.copy(path, root / "drivers", follow_symlinks=False)
        for name in modules:
            shutil.copy(KERNEL / f"{name}.ko", root / "modules")
        shutil.copy("/etc/ld.so.cache", root / "etc")
        shutil.copy(shutil.which("busybox"), top)
        for path, text in {
                "../init": INIT.format(modules=" ".join(modules), drivers=drivers),
                "commands": COMMANDS,
                "etc/passwd": "root:x:0:0::/:/bin/sh\n",
                "etc/group": "root:x:0:\n",
                "etc/machine-id": "5" * 32 + "\n",
                "etc/systemd/system/commands.service": COMMANDS_UNIT}.items():
            (root / path).write_text(text)
        (top / "init").chmod(0o755)
        subprocess.run("find . | ./busybox cpio -o -H newc >../initrd", shell=True, cwd=top,
                       check=True, capture_output=True)

    def make_bridges(self):
        for side in "access", "core":
            self.lab.edge.ip(f"link add {side} up type bridge mcast_snooping 0",
                             f"link set veth-{side} mtu 9216 up master {side}")
            # What virtio leaves to its host to sum must be summed before a peer sees it.
            self.lab.edge.run("ethtool", "-K", f"veth-{side}", "tx", "off")

    @staticmethod
    def numa_options():
        """CPU 1 and the PCI buses from 0x40 are on the second node."""
        return " ".join([
            *(f"-object memory-backend-ram,id=memory{node},size=2G "
              f"-numa node,nodeid={node},cpus={node},memdev=memory{node}" for node in (0, 1)),
            "-device pxb-pcie,id=far,bus_nr=0x40,numa_node=1,bus=pcie.0"]).split()

    def nic_options(self):
        options, far_buses = [], iter(range(0x41, 0x50))
        for number, nic in enumerate(self.nics):
            nic.name = f"nic{number}"
            nic.address, place = f"0000:00:{16 + number:x}.0", f"bus=pcie.0,addr={16 + number:x}"
            if nic.on_second_node:
                options += ["-device", f"pcie-root-port,id=slot{number},bus=far,chassis={number}"]
                nic.address, place = f"0000:{next(far_buses):x}:00.0", f"bus=slot{number}"
            options += ["-netdev", f"{self.back_end(nic)},id={nic.name}", "-device",
                        f"{MODELS[nic.model]},id=card{number},netdev={nic.name},{place},romfile="]
        return options

    def back_end(self, nic):
        if isinstance(nic.cable, int):
            return f"hubport,hubid={nic.cable}"
        is_virtio = nic.model == "virtio"
        self.lab.edge.ip(f"tuntap add {nic.name} mode tap {'multi_queue' * is_virtio}",
                         f"link set {nic.name} mtu 9216 up master {nic.cable}")
        # With no virtio header on the TAP, QEMU makes the checksums that the guest asks for.
        return (f"tap,ifname={nic.name},script=no,downscript=no,"
                + ("queues=2" if is_virtio else "vnet_hdr=off"))

    def read_answer(self):
        data = b""
        while not (end := re.search(rb"\0(\d+)\n\Z", data)):
            data += (more := self.commands.recv(65536))
            assert more, (self.lab.dir / "console.log").read_text(errors="replace")
        return int(end[1]), data[:end.start()].decode(errors="replace")

    def attempt(self, command):
        """Its status and its output."""
        self.commands.sendall(base64.b64encode(command.encode()) + b"\n")
        return self.read_answer()

    def run(self, command):
        status, output = self.attempt(f"set -e; {command}")
        assert status == 0, f"{command}: {output}"
        return output

    def write(self, path, text):
        self.run(f"mkdir -p {Path(path).parent}; cat >{path} <<'END'\n{text}\nEND")

    def monitor(self, command, **arguments):
        print(json.dumps({"execute": command, "arguments": arguments}), file=self.qmp, flush=True)
        while "event" in (answer := json.loads(self.qmp.readline())):
            pass
        assert "return" in answer, answer

    def set_link(self, nic, up):
        self.monitor("set_link", name=f"card{self.nics.index(nic)}", up=up)

    def let_the_service_use_vfio(self):
        self.write("/etc/udev/rules.d/90-sipweir.rules", 'SUBSYSTEM=="vfio", OWNER="sipweir"')
        self.run("udevadm control --reload; udevadm trigger --settle --subsystem-match=vfio")

    def bind(self, nics, driver="vfio-pci"):
        """As driverctl does."""
        self.run(f"""cd /sys/bus/pci; for nic in {' '.join(nic.address for nic in nics)}; do
            [ ! -e devices/$nic/driver ] || echo $nic >devices/$nic/driver/unbind
            echo {driver} >devices/$nic/driver_override; echo $nic >drivers_probe
            done; udevadm settle""")

    def configure(self, config):
        self.write("/etc/sipweir/sipweir.yaml", yaml.safe_dump(config))

    def start(self, config):
        self.configure(config)
        self.run("systemctl stop sipweir; systemctl start sipweir")

    def refusal(self, config):
        """The last words of a start of the service that must fail."""
        self.configure(config)
        assert self.attempt("systemctl stop sipweir; systemctl start sipweir")[0] != 0
        self.run("systemctl stop sipweir")
        return re.findall("^sipweir: (.*)", self.log(), re.M)[-1]

    def ctl(self, *words):
        return json.loads(self.attempt(f"sipweirctl --json {' '.join(words)}")[1])

    def port(self, device):
        return next(row for row in self.ctl("ports") if row["device"] == device)

    def is_serving(self):
        return self.attempt("sipweirctl status")[0] == 0

    def log(self):
        return self.run("journalctl --sync; journalctl -o cat -u sipweir | cat")
