"""Times INVITEs one by one, from the caller's socket to the callee's, which refuses each.

usage: call_delay.py COUNT DOMAIN...
"""

import json
import socket
import sys
import time
from statistics import median

SDP = "v=0\r\nc=IN IP4 198.51.100.10\r\nm=audio 4000 RTP/AVP 0\r\n"
NODE = ("198.51.100.1", 5060)


def bound(port: int) -> socket.socket:
    made = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    made.bind(("198.51.100.10", port))
    made.settimeout(10)
    return made


def receive(at: socket.socket, start: str, call_id: str) -> str:
    while not (text := at.recv(65535).decode()).startswith(start) or call_id not in text:
        pass
    return text


def delay(caller: socket.socket, callee: socket.socket, domain: str) -> float:
    call_id = f"{time.monotonic_ns()}.delay"
    head = (f" sip:bob@{domain} SIP/2.0\r\nVia: SIP/2.0/UDP 198.51.100.10:5070;branch=z9hG4bK"
            f"{call_id}\r\nFrom: <sip:a@a.example>;tag=1\r\nCall-ID: {call_id}\r\n"
            f"To: <sip:bob@{domain}>")
    began = time.monotonic()
    caller.sendto(f"INVITE{head}\r\nCSeq: 1 INVITE\r\nContent-Type: application/sdp\r\n\r\n{SDP}"
                  .encode(), NODE)
    invite = receive(callee, "INVITE", call_id)
    took = time.monotonic() - began
    echoed = invite[invite.index("\r\n"):invite.index("\r\nCSeq")]
    callee.sendto(f"SIP/2.0 486 Busy Here{echoed};tag=2\r\nCSeq: 1 INVITE\r\n\r\n".encode(), NODE)
    receive(caller, "SIP/2.0 486", call_id)
    caller.sendto(f"ACK{head};tag=2\r\nCSeq: 1 ACK\r\n\r\n".encode(), NODE)
    time.sleep(0.02)
    return took


def main(count: int, domains: list[str]) -> None:
    caller, callee = bound(5070), bound(5060)
    turns = [[delay(caller, callee, domain) for domain in domains] for _ in range(count)]
    print(json.dumps([median(column) for column in zip(*turns)]))


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:])
