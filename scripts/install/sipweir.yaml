# The configuration of sipweir. sipweir.yaml(5) has every key; only `interfaces` is required.
#
#   sipweir -c /etc/sipweir/sipweir.yaml --check    check it, touching no device
#   systemctl enable --now sipweir                  start, now and at each boot
#   systemctl reload sipweir                        put a change in force
#
# Before you write a secret here: chgrp sipweir FILE && chmod 640 FILE

# sipweir takes each device over: name none that the machine needs for anything else.
# The devices and addresses below are placeholders.
interfaces:
  - name: access                  # towards the phones; also the name of its TAP interface
    device: your-access-nic       # a Linux interface, or a PCI address that is bound to vfio-pci
    addresses: [192.0.2.1/24]     # SIP is on port 5060 of each
    # gateways: [192.0.2.254]
    # floating: [192.0.2.100]     # in a pair, the address that keepalived moves
    # source-rate: 200            # new requests a second from one address
    # advertise: 203.0.113.7      # behind a 1:1 NAT, the public address or name
    # mtu: 1500
  - name: core                    # towards the carrier's own network
    device: your-core-nic
    addresses: [198.51.100.1/24]
    trusted: true                 # what comes in here may be relayed anywhere
    # max-size: 1300              # SIP bytes, for what leaves here over UDP
    # oversize: [compact, tcp]    # what to try, in order, before answering 513

# A CPU for each worker. The default is one worker that is not pinned.
# workers: [1]

# Threads for TCP and TLS connections. The default is one for each spare CPU, up to 4.
# stream-threads: 2

# The registrar serves these. Add users with `sipweirctl user add alice@example.com`.
domains: [example.com]

# A carrier with several servers. A route takes it with `trunk: carrier` in place of `to`.
# trunks:
#   - name: carrier
#     servers: ["sip:198.51.100.20", "sip:198.51.100.21"]

# Where other requests go, by the Request-URI's host. "*" matches any.
routes:
  - match: b.example
    to: "sip:198.51.100.10:5060"
    tunnel: core-a

# Each call reserves its bandwidth, and is refused when there is none.
tunnels:
  - name: core-a
    capacity: 10 Mbit/s

# Stores the bodies that are too big, for the recipient to fetch over HTTP.
# css:
#   listen: 192.0.2.1:8080

# SIP over TLS, on port 5061. The user sipweir must be able to read both files.
# tls:
#   certificate: /etc/sipweir/node.pem
#   key: /etc/sipweir/node.key

# Shares users, bindings, calls and bodies with other nodes. Without it they are kept in SQLite.
# redis:
#   server: 10.0.0.5:6379

# Prometheus metrics, at /metrics.
# metrics:
#   listen: 127.0.0.1:9560
