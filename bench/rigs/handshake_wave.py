"""Begins many TLS handshakes at once, and times the answers to a TCP connection meanwhile.

usage: handshake_wave.py COUNT
"""

import json
import os
import selectors
import socket
import ssl
import sys
import time

OPTIONS = (b"OPTIONS sip:192.0.2.1 SIP/2.0\r\nVia: SIP/2.0/TCP h;branch=z9hG4bK1\r\n"
           b"From: <sip:a@a.example>;tag=1\r\nTo: <sip:192.0.2.1>\r\nCall-ID: 1\r\n"
           b"CSeq: 1 OPTIONS\r\nContent-Length: 0\r\n\r\n")


def make_wave(count: int) -> None:
    context = ssl.create_default_context(cafile="node.pem")
    phones = [context.wrap_socket(socket.create_connection(("192.0.2.1", 5061)),
                                  server_hostname="example.com", do_handshake_on_connect=False)
              for _ in range(count)]
    waiting = selectors.DefaultSelector()
    for phone in phones:
        phone.setblocking(False)
        waiting.register(phone, selectors.EVENT_READ, phone)
    ready = phones
    while waiting.get_map():
        for phone in ready or [key.data for key, _ in waiting.select()]:
            try:
                phone.do_handshake()
                waiting.unregister(phone)
            except ssl.SSLWantReadError:
                pass
        ready = []


def main(count: int) -> None:
    bystander = socket.create_connection(("192.0.2.1", 5060), 30)
    began = time.monotonic()
    if not os.fork():
        make_wave(count)
        sys.exit()
    longest = 0.0
    while not (ended := os.waitpid(-1, os.WNOHANG))[0]:
        asked = time.monotonic()
        bystander.sendall(OPTIONS)
        if not bystander.recv(4096).startswith(b"SIP/2.0 200"):
            sys.exit("the bystander was not served")
        longest = max(longest, time.monotonic() - asked)
        time.sleep(0.005)
    print(json.dumps({"right": count, "wrong": ended[1], "longest": longest,
                      "seconds": time.monotonic() - began}))


if __name__ == "__main__":
    main(int(sys.argv[1]))
