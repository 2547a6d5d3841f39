"""Servers of a pool, which answer by themselves as a test has told them to."""

import select
import threading

from lab import wait_for
from sip import Message, Udp, sdp


class Server(Udp):
    """`probes` and `requests` are the statuses that it answers with; None is silence."""

    def __init__(self, lab, address, port=5060, host=None, node=None):
        super().__init__(host or lab.trunk, address, port, node)
        self.uri = f"sip:{self.host_port}"
        self.probes, self.requests = 200, 200
        self.probed, self.got = [], []
        self.stopping = False
        self.thread = threading.Thread(target=self.serve)
        self.thread.start()
        lab.cleanup.callback(self.close)

    def serve(self):
        while not self.stopping:
            if not select.select([self.socket], [], [], 0.02)[0]:
                continue
            data, sender = self.socket.recvfrom(65535)
            message = Message(data)
            is_probe = message.method == "OPTIONS"
            (self.probed if is_probe else self.got).append(message)
            status = self.probes if is_probe else self.requests
            if status and message.method in ("OPTIONS", "INVITE", "MESSAGE", "BYE"):
                body = sdp(80) if (message.method, status) == ("INVITE", 200) else b""
                answer = message.response(status, {"Contact": f"<{self.uri}>"}, body)
                self.socket.sendto(answer.data, sender)

    def close(self):
        """From now on its port is unreachable."""
        self.stopping = True
        self.thread.join()
        self.socket.close()

    def calls(self, method="INVITE"):
        return {message["Call-ID"] for message in self.got if message.method == method}

    def wait_for(self, method):
        return wait_for(lambda: [message for message in self.got if message.method == method],
                        f"a {method}")[-1]


def states(node):
    return [row["state"] for row in node.ctl("trunks")]


def wait_for_states(node, *wanted):
    wait_for(lambda: states(node) == list(wanted), f"the servers to be {wanted}")
