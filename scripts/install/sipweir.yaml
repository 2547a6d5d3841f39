# The configuration of sipweir. `man sipweir.yaml` has every key; only `interfaces` is required.
# Replace the devices, the addresses and example.com with your own. Then, as root:
#
#   sipweir -c /etc/sipweir/sipweir.yaml --check    check it, touching no device
#   systemctl enable --now sipweir                  start, now and at each boot
#   journalctl -u sipweir                           see why a start failed
#   systemctl reload sipweir                        put a change in force
#
# A change to a device, an address, a port or `workers` needs `systemctl restart sipweir`.
# Before you write a secret here, give this file the group sipweir and mode 640.

# sipweir takes each device over, so do not name the one that you log in by. Give the addresses
# and the gateway here, and not in the machine's network settings. One interface may be enough.
interfaces:
  - name: access                  # toward the phones; sipweir makes a TAP interface of this name
    device: your-access-nic       # as `ip link` shows it, or a PCI address bound to vfio-pci
    addresses: [192.0.2.1/24]     # SIP is on port 5060 of each
    # gateways: [192.0.2.254]     # needed for phones on other subnets
    # advertise: 203.0.113.7      # behind a 1:1 NAT, the public address or name
    # nat-keepalive: 25 s         # keeps the NATs of registered phones open
    # source-rate: 200            # new requests a second from one address
    # floating: [192.0.2.100]     # in a pair, the address that keepalived moves
    # A message that is too big for one packet is fragmented only if you ask for it. Without the
    # next two lines such a request gets 513, and such a response is dropped.
    # oversize: [compact, fragment]
    # oversize-response: fragment
  - name: core                    # toward your own servers
    device: your-core-nic
    addresses: [198.51.100.1/24]
    trusted: true                 # what comes in here may be relayed anywhere
    # oversize: [compact, tcp, fragment]
    # oversize-response: fragment

# sipweir is the registrar of these. Add users with `sipweirctl user add alice@example.com`.
# If Kamailio or an SBC behind it is the registrar, remove this line and use the "*" route below.
domains: [example.com]

# Where other requests go. `match` is the Request-URI's host, and a number goes in `prefix`.
routes:
  - match: b.example
    to: "sip:198.51.100.10:5060"
  # Numbers that start with 00, to the trunk below, counted against the tunnel below.
  # - {match: example.com, prefix: "00", trunk: carrier, tunnel: uplink}
  # Everything else, to one server. It needs an address of its own, and not 127.0.0.1.
  # - {match: "*", to: "sip:198.51.100.10:5060"}

# A trunk is a group of servers that share the calls. Each is probed with OPTIONS.
# trunks:
#   - name: carrier
#     servers: ["sip:198.51.100.20", "sip:198.51.100.21"]

# A tunnel is a budget of bandwidth, and carries no packets. A call on a route that names it
# reserves the rate of its SDP, and is refused when the budget is used up.
# tunnels:
#   - name: uplink
#     capacity: 100 Mbit/s

# The CPUs to forward on, one worker on each; this is not a count. The default is one worker.
# workers: [1]

# SIP over TLS, on port 5061. Both files are PEM, and the user sipweir must be able to read them.
# tls:
#   certificate: /etc/sipweir/node.pem
#   key: /etc/sipweir/node.key

# The content storage server keeps a body that is too big, for the recipient to fetch over HTTP.
# css:
#   listen: 192.0.2.1:8080

# Shares users, bindings, calls and bodies with other nodes. Without it they are kept in SQLite.
# Reach it by a device that sipweir has not taken.
# redis:
#   server: 10.0.0.5:6379

# Prometheus metrics, at /metrics.
# metrics:
#   listen: 127.0.0.1:9560
