"""Just enough of a SIP user agent to send exact bytes and to read what comes back."""

import fcntl
import hashlib
import itertools
import re
import select
import socket
import ssl
import struct
import termios
import time

COMPACT = {"v": "via", "f": "from", "t": "to", "i": "call-id", "m": "contact",
           "l": "content-length", "c": "content-type", "k": "supported", "s": "subject"}
SO_RCVBUFFORCE = 33
ESTABLISHED = 1
serial = itertools.count(100000)


def sdp(rate):
    return ("v=0\r\no=- 1 1 IN IP4 192.0.2.10\r\ns=-\r\nc=IN IP4 192.0.2.10\r\nt=0 0\r\n"
            f"m=audio 4000 RTP/AVP 0\r\nb=AS:{rate}\r\n").encode()


def build(first, headers, body=b""):
    lines = [first, *(f"{name}: {value}" for name, value in headers if value is not None),
             f"Content-Length: {len(body)}", "", ""]
    return Message("\r\n".join(lines).encode() + body)


class Message:
    def __init__(self, data):
        self.data = data
        head, _, self.body = data.partition(b"\r\n\r\n")
        self.first, *lines = re.split(r"\r\n(?![ \t])", head.decode(errors="replace"))
        pairs = [line.split(":", 1) for line in lines]
        self.headers = [(COMPACT.get(name.strip().lower(), name.strip().lower()), value.strip())
                        for name, value in pairs]
        words = self.first.split()
        self.status = int(words[1]) if words[0].startswith("SIP/") else None
        self.method, self.uri = (None, None) if self.status else words[:2]

    def __len__(self):
        return len(self.data)

    def __repr__(self):
        return self.data[:1500].decode(errors="replace")

    def __getitem__(self, name):
        return next(iter(self.lines(name)), None)

    def lines(self, name):
        return [value for key, value in self.headers if key == name.lower()]

    def values(self, name):
        return [value.strip() for line in self.lines(name) for value in line.split(",")]

    def response(self, status, headers={}, body=b"", tag="callee"):
        to = self["To"] if "tag=" in self["To"] else f"{self['To']};tag={tag}"
        echoed = [(name, value) for name in ("Via", "Record-Route", "From", "Call-ID", "CSeq")
                  for value in self.lines(name)]
        typed = {"Content-Type": "application/sdp" if body else None, **headers}
        return build(f"SIP/2.0 {status} Reason", [*echoed, ("To", to), *typed.items()], body)

    def companion(self, method, response=None):
        """The CANCEL of this request, or the ACK to its failure."""
        same = [(name, self[name]) for name in ("Via", "Route", "From", "Call-ID")]
        return build(f"{method} {self.uri} SIP/2.0",
                     [*same, ("To", (response or self)["To"]), ("Max-Forwards", 70),
                      ("CSeq", f"{self['CSeq'].split()[0]} {method}")])

    def replaced(self, name, value):
        """The same message, with this value on the header's first line."""
        return Message(self.data.replace(f"{name}: {self[name]}".encode(),
                                         f"{name}: {value}".encode(), 1))

    def padded(self, size, header="X-Pad"):
        """The same message, with one more header that brings it to `size` bytes."""
        room = size - len(self) - len(f"{header}: \r\n")
        assert room > 0
        line = f"\r\n{header}: {'x' * room}\r\n\r\n".encode()
        return Message(self.data.replace(b"\r\n\r\n", line, 1))


def credentials(challenge, method, uri, user, password, count=1):
    fields = {name: quoted or plain for name, quoted, plain
              in re.findall(r'(\w+)=(?:"([^"]*)"|([^,\s]+))', challenge)}

    def digest(*parts):
        name = fields["algorithm"].replace("-", "").lower()
        return hashlib.new(name, ":".join(parts).encode()).hexdigest()

    nc = f"{count:08x}"
    response = digest(digest(user, fields["realm"], password), fields["nonce"], nc, "abc", "auth",
                      digest(method, uri))
    return (f'Digest username="{user}", realm="{fields["realm"]}", nonce="{fields["nonce"]}", '
            f'uri="{uri}", response="{response}", algorithm={fields["algorithm"]}, '
            f'qop=auth, nc={nc}, cnonce="abc"')


def signed(request, challenge, user, password, uri=None):
    """The request again, with credentials for the first challenge of a 401 or a 407."""
    asks, gives = (("WWW-Authenticate", "Authorization") if challenge.status == 401 else
                   ("Proxy-Authenticate", "Proxy-Authorization"))
    proof = credentials(challenge[asks], request.method, uri or request.uri, user, password)
    cseq = int(request["CSeq"].split()[0])
    return (request.replaced("CSeq", f"{cseq + 1} {request.method}\r\n{gives}: {proof}")
            .replaced("Via", request["Via"].replace("z9hG4bK", "z9hG4bKs")))


def device(number, contact="sip:alice@10.0.0.5", more=""):
    """The Contact header of a phone that gives its instance."""
    return {"Contact": f'<{contact}>;+sip.instance="<urn:uuid:0000-{number}>"{more}'}


def node_beside(address):
    return re.sub(r"\d+$", "1", address)


class Agent:
    """What the peers of all transports share."""

    def request(self, method, uri, headers={}, body=b""):
        number = next(serial)
        kind = "application/sdp" if body.startswith(b"v=0") else "text/plain"
        usual = {
            "Via": f"SIP/2.0/{self.transport} {self.host_port};branch=z9hG4bK{number}",
            "Max-Forwards": 70,
            "From": "<sip:caller@a.example>;tag=caller",
            "To": f"<{uri}>",
            "Call-ID": f"call-{number}",
            "CSeq": f"1 {method}",
            "Contact": f"<{self.contact()}>",
            "Content-Type": kind if body else None,
        }
        return build(f"{method} {uri} SIP/2.0", {**usual, **headers}.items(), body)

    def contact(self, params=""):
        transport = "" if self.transport == "UDP" else f";transport={self.transport.lower()}"
        return f"sip:phone@{self.host_port}{transport}{params}"

    @property
    def host_port(self):
        address, port = self.socket.getsockname()[:2]
        return f"[{address}]:{port}" if ":" in address else f"{address}:{port}"

    def in_dialog(self, method, message, cseq, headers={}, body=b""):
        """From the caller if `message` is the 2xx; from the callee if it is the request."""
        routes = message.values("Record-Route")
        ends = message["From"], message["To"]
        if message.status:
            routes.reverse()
        else:
            ends = f"{message['To']};tag=callee", message["From"]
        target = (message["Contact"] or "<sip:far@far.invalid>").strip("<>")
        return self.request(method, target, {
            "From": ends[0], "To": ends[1], "Call-ID": message["Call-ID"],
            "CSeq": f"{cseq} {method}", "Route": ", ".join(routes), **headers}, body)

    def registration(self, user, params="", headers={}):
        aor = f"<sip:{user}@example.com>"
        return self.request("REGISTER", "sip:example.com", {
            "From": f"{aor};tag=1", "To": aor, "Contact": f"<{self.contact(params)}>", **headers})

    def register(self, user, params="", headers={}):
        return self.ask(self.registration(user, params, headers), 200)

    def expect(self, wanted, timeout=20):
        """The next message but a 100, which must have this status or this method."""
        while (message := self.receive(timeout)) and message.status == 100 and wanted != 100:
            pass
        assert message, f"no {wanted} came"
        assert wanted in (message.status, message.method), message
        return message

    def ask(self, request, status):
        self.send(request)
        return self.expect(status)

    def answer(self, method, status=200, headers={}, body=b""):
        request = self.expect(method)
        self.send(request.response(status, headers, body))
        return request

    def expect_nothing(self, timeout=0.3):
        assert (message := self.receive(timeout)) is None, message


def open_socket(host, address, port, kind):
    with host.entered():
        made = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, kind)
    host.lab.cleanup.enter_context(made)
    made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    if kind == socket.SOCK_DGRAM:
        # A peer that the test is not reading just now must lose nothing.
        made.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 16 << 20)
    made.bind((address, port))
    made.settimeout(5)
    return made


class Udp(Agent):
    transport = "UDP"

    def __init__(self, host, address, port=5060, node=None):
        self.socket = open_socket(host, address, port, socket.SOCK_DGRAM)
        self.node = (node or node_beside(address), 5060)
        self.seen = set()
        self.sent_to = set()

    def send(self, message):
        self.socket.sendto(getattr(message, "data", message), self.node)
        if self.node not in self.sent_to:
            self.sent_to.add(self.node)
            self.wait_until_sent()
        return message

    def wait_until_sent(self):
        """Linux lets a packet overtake those that waited for ARP. A node may never answer it."""
        deadline = time.monotonic() + 0.5
        while (any(fcntl.ioctl(self.socket, termios.TIOCOUTQ, bytes(4))) and
               time.monotonic() < deadline):
            time.sleep(0.001)

    def receive(self, timeout=5):
        """Passes over requests that are retransmitted, as happens on a busy machine."""
        while select.select([self.socket], [], [], timeout)[0]:
            message = Message(self.socket.recv(65535))
            if message.status or message.data not in self.seen:
                self.seen.add(message.data)
                return message
        return None

    def forget(self):
        """Discards what has come so far. From now on, any of it counts as new."""
        while self.receive(0):
            pass
        self.seen.clear()


class Stream(Agent):
    def __init__(self, connected):
        self.socket = connected
        self.transport = "TLS" if isinstance(connected, ssl.SSLSocket) else "TCP"
        self.buffer = b""
        self.closed = False

    @classmethod
    def connect(cls, host, address, ca=None, node=None):
        plain = open_socket(host, address, 0, socket.SOCK_STREAM)
        plain.connect((node or node_beside(address), 5061 if ca else 5060))
        if not ca:
            return cls(plain)
        context = ssl.create_default_context(cafile=ca)
        wrapped = context.wrap_socket(plain, server_hostname=node_beside(address))
        return cls(host.lab.cleanup.enter_context(wrapped))

    def send(self, message):
        self.socket.settimeout(60)
        self.socket.sendall(getattr(message, "data", message))
        return message

    def close(self):
        """Returns once the node has closed its end too."""
        self.socket.shutdown(socket.SHUT_WR)
        assert self.receive() is None and self.closed

    def reset(self):
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.socket.close()

    def is_open(self):
        return self.socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 1)[0] == ESTABLISHED

    def whole(self):
        if b"\r\n\r\n" not in self.buffer:
            return 0
        head = self.buffer[:self.buffer.index(b"\r\n\r\n") + 4]
        size = len(head) + int(Message(head)["Content-Length"])
        return size if size <= len(self.buffer) else 0

    def receive(self, timeout=5):
        self.socket.settimeout(timeout)
        while not (size := self.whole()):
            try:
                data = self.socket.recv(1 << 16)
            except TimeoutError:
                return None
            if not data:
                self.closed = True
                return None
            self.buffer += data
        message, self.buffer = Message(self.buffer[:size]), self.buffer[size:]
        return message


class Listener(Stream):
    """Takes one connection, when it is first read from. `identity` is a path less its suffix."""

    def __init__(self, host, address, port, identity=None):
        self.listener = open_socket(host, address, port, socket.SOCK_STREAM)
        self.listener.listen()
        self.lab = host.lab
        self.context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER) if identity else None
        if identity:
            self.context.load_cert_chain(f"{identity}.pem", f"{identity}.key")
        super().__init__(self.listener)
        self.transport = "TLS" if identity else "TCP"

    def accept(self, timeout=20):
        """In place of any earlier connection. False if none comes."""
        if not select.select([self.listener], [], [], timeout)[0]:
            return False
        accepted = self.lab.cleanup.enter_context(self.listener.accept()[0])
        if self.context:
            accepted.settimeout(5)
            accepted = self.context.wrap_socket(accepted, server_side=True)
        self.socket = self.lab.cleanup.enter_context(accepted)
        self.buffer, self.closed = b"", False
        return True

    def receive(self, timeout=5):
        if self.socket is self.listener and not self.accept(timeout):
            return None
        return super().receive(timeout)


def phone(lab, port=5060, address="192.0.2.10"):
    return Udp(lab.phones, address, port)


def small_phone(lab, port=5060, limit=1300):
    alice = phone(lab, port)
    alice.register("alice", f";max-size={limit}")
    return alice


def trunk(lab, port=5060, address="198.51.100.10"):
    return Udp(lab.trunk, address, port)


def call(caller, callee, uri="sip:bob@b.example", rate=100):
    """Sets up a call. Returns the INVITE as it arrived, and the 200 as that did."""
    caller.send(caller.request("INVITE", uri, body=sdp(rate)))
    invite = callee.answer("INVITE", 200, {"Contact": f"<{callee.contact()}>"}, sdp(rate))
    ok = caller.expect(200)
    caller.send(caller.in_dialog("ACK", ok, 1))
    callee.expect("ACK")
    return invite, ok


def hang_up(one, other, message):
    one.send(one.in_dialog("BYE", message, 9))
    other.answer("BYE")
    one.expect(200)


def refused(agent, request, status):
    refusal = agent.ask(request, status)
    if request.method == "INVITE":
        agent.send(request.companion("ACK", refusal))
    return refusal
