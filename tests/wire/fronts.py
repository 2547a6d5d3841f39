"""What may stand between a phone and its registrar: another edge proxy, or the node itself."""

from sip import Agent, Message, serial, trunk

ALICE = "sip:alice@example.com"


class InFront:
    """The node, with the trunk as the registrar of example.com."""

    def __init__(self, lab, **changes):
        self.far = trunk(lab)
        self.node = lab.start(domains=None, route={"match": "*"}, **changes)

    def register(self, agent, headers):
        """Returns the Path. The 200 lists no other Contact, as with some registrars."""
        agent.send(agent.registration("alice", headers=headers))
        request = self.far.expect("REGISTER")
        self.far.send(request.response(200, {"Contact": f"{request['Contact']};expires=60"}))
        agent.expect(200)
        return ", ".join(request.values("Path"))


class Behind(Agent):
    """A phone whose requests come as an edge proxy, which `edge` is, would pass them on."""

    transport = "UDP"

    def __init__(self, edge, address):
        self.edge, self.address = edge, address
        self.receive = edge.receive

    @property
    def host_port(self):
        return f"{self.address}:5060"

    def send(self, message):
        if message.status:
            return self.edge.send(message)
        uri = f"<sip:{self.edge.host_port};transport={self.edge.transport.lower()};lr>"
        lines = [f"Via: SIP/2.0/{self.edge.transport} {self.edge.host_port}"
                 f";branch=z9hG4bKedge{next(serial)}",
                 f"{'Path' if message.method == 'REGISTER' else 'Record-Route'}: {uri}"]
        top = "".join(f"\r\n{line}" for line in lines).encode()
        return self.edge.send(Message(message.data.replace(b"\r\n", top + b"\r\n", 1)))


def subscribe(subscriber, notifier, headers={}):
    """Returns the SUBSCRIBE as it arrived, and the 200 as that did."""
    subscriber.send(subscriber.request("SUBSCRIBE", "sip:ps@b.example", {
        "From": f"<{ALICE}>;tag=a", **headers}))
    request = notifier.answer("SUBSCRIBE", 200, {"Contact": f"<{notifier.contact()}>"})
    return request, subscriber.expect(200)
