"""Opens connections to the node, has each answered once, and holds them until its input ends.

usage: idle_phones.py tcp|tls COUNT
"""

import resource
import socket
import ssl
import sys


def main(transport: str, count: int) -> None:
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    context = ssl.create_default_context(cafile="node.pem")
    held = []
    for number in range(count):
        # Each is a source of its own, as phones are.
        phone = socket.create_connection(
            ("192.0.2.1", 5061 if transport == "tls" else 5060), 10,
            (f"10.{number >> 16}.{number >> 8 & 255}.{number & 255}", 0))
        phone.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if transport == "tls":
            phone = context.wrap_socket(phone, server_hostname="example.com")
        phone.sendall(
            f"OPTIONS sip:192.0.2.1 SIP/2.0\r\nVia: SIP/2.0/{transport} h;branch=z9hG4bK1\r\n"
            "From: <sip:a@a.example>;tag=1\r\nTo: <sip:192.0.2.1>\r\nCall-ID: 1\r\n"
            "CSeq: 1 OPTIONS\r\nContent-Length: 0\r\n\r\n".encode())
        if not phone.recv(4096).startswith(b"SIP/2.0 200"):
            sys.exit(f"connection {number} was not served")
        held.append(phone)
    print(f'{{"right": {len(held)}, "wrong": 0}}', flush=True)
    sys.stdin.read()


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
