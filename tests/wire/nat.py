"""Home networks behind a masquerading router, which is the lab's `phones` host."""

import re
import socket

from lab import Host, wait_for

RULES = """
table ip nat {
    map moved { type ipv4_addr : ipv4_addr; }
    chain leaving {
        type nat hook postrouting priority srcnat;
        oifname eth0 snat to ip saddr map @moved random
        oifname eth0 masquerade random
    }
    # Without a mapping, the outside meets silence and the inside a reset.
    chain from_outside {
        type filter hook input priority filter;
        iifname eth0 drop
    }
    chain from_inside {
        type filter hook forward priority filter;
        ct state != established tcp flags & syn == 0 reject with tcp reset
    }
    chain own {
        type filter hook output priority raw;
        tcp flags syn notrack
    }
}
"""


def connections(host):
    listing = host.run("ss", "-Htn", "state", "established").stdout.decode()
    ends = [(address, int(port))
            for address, port in re.findall(r"(\d+\.[\d.]+)]?:(\d+)", listing)]
    return set(zip(ends[::2], ends[1::2]))


class Nat:
    """Each mapping gets a random port, and lets in only the peer that it was made for."""

    def __init__(self, lab):
        self.lab = lab
        self.router = lab.phones
        self.homes = 0
        self.moves = 0
        (lab.dir / "nat.nft").write_text(RULES)
        self.router.run("nft", "-f", "nat.nft")
        # With early demultiplexing, the answer to a prod would go to its socket, past the rules.
        self.router.run("sysctl", "-w", "net.ipv4.ip_forward=1", "net.ipv4.ip_early_demux=0")

    def home(self):
        """A host on a private network of its own, with its `address` there."""
        self.homes += 1
        host, device, network = Host(self.lab), f"lan{self.homes}", f"10.0.{self.homes}"
        host.address = f"{network}.2"
        self.router.wire_to(host, device, f"{host.address}/24")
        self.router.ip(f"addr add {network}.1/24 dev {device}", f"link set {device} up")
        # A look-up of a name fails at once, where it would hold a phone up.
        host.ip(f"route add default via {network}.1", "rule add dport 53 prohibit")
        return host

    def move(self, home):
        """Gives a home a new public address, which is returned, and forgets its mappings.

        The home's connections are reset. Their far ends are not told, and still hold them."""
        self.moves += 1
        public = f"192.0.2.{100 + self.moves}"
        old = connections(home)
        self.router.ip(f"addr add {public}/24 dev eth0")
        self.router.run("nft", f"delete element ip nat moved {{ {home.address} }}", check=False)
        self.router.run("nft", f"add element ip nat moved {{ {home.address} : {public} }}")
        self.router.run("conntrack", "-D", "--orig-src", home.address)
        for near, far in old:
            self.prod(near, far)
        wait_for(lambda: not old & connections(home), "the connections to be reset")
        return public

    def prod(self, near, far):
        """Makes an idle connection send, as its next keep-alive would: a SYN gets an ACK."""
        with self.router.entered(), socket.socket() as prodder:
            prodder.setsockopt(socket.SOL_IP, socket.IP_TRANSPARENT, 1)
            prodder.setblocking(False)
            prodder.bind(far)
            prodder.connect_ex(near)
