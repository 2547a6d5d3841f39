# The node of scripts/demo. Relative paths count from this file.
run-dir: run
state-dir: state
interfaces:
  - name: access
    device: veth-access
    addresses: [192.0.2.1/24]
  - name: core
    device: veth-core
    addresses: [198.51.100.1/24]
    trusted: true
domains: [example.com]
routes:
  - match: b.example
    to: "sip:198.51.100.10:5060"
    tunnel: core-a
tunnels:
  - name: core-a
    capacity: 240
css:
  listen: 192.0.2.1:8080
