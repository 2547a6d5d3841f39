"""Debian's console softphones, worked by their keyboards."""

import contextlib
import os
import re
import subprocess
import termios

from lab import wait_for
from sip import Message, Udp

PROXY = "192.0.2.1"
PASSWORD = "secret"
HEAD = re.compile(r"(?:SIP/2\.0 \d{3} .*|[A-Z]+ \S+ SIP/2\.0)\r\n(?:[\w-]+:.*\r\n)*")


class Crash(Exception):
    """A phone has died."""


class Softphone:
    """A subclass has `keys` to type for each action, and `reports` to match for each event.

    It logs its messages to `trace`, each after a match of `sending` or `receiving`.
    One that `reconnects` registers again by itself when its connection breaks."""

    def __init__(self, host, user, transport, ca):
        self.host, self.user, self.transport, self.ca = host, user, transport, ca
        self.uri = f"sip:{user}@example.com"
        self.dir = host.lab.dir / user
        self.dir.mkdir()
        self.marks = {}
        command = self.configure()
        with open(self.dir / "console", "ab") as console:
            self.process = subprocess.Popen(
                host.command(command), stdin=subprocess.PIPE, stdout=console, stderr=console,
                bufsize=0, cwd=self.dir, env={"HOME": self.dir, "PATH": os.environ["PATH"]})
        host.lab.cleanup.callback(self.close)

    def __str__(self):
        return f"{self.user} ({type(self).__name__}, {self.transport})"

    def close(self):
        self.process.kill()
        self.process.communicate()
        self.marks.clear()
        print(f"==== {self}\n{self.console()}")
        for received, text in self.traced():
            print(f"---- {self.user} {'received' if received else 'sent'}\n{text}")

    def write(self, name, *lines):
        (self.dir / name).parent.mkdir(parents=True, exist_ok=True)
        (self.dir / name).write_text("".join(f"{line}\n" for line in lines))

    def read(self, name):
        path = self.dir / name
        data = path.read_bytes() if path.exists() else b""
        return data[self.marks.get(name, 0):].decode("ascii", errors="replace")

    def console(self):
        return self.read("console")

    def forget(self):
        """From now on, only what is new counts."""
        self.marks = {name: (self.dir / name).stat().st_size for name in ("console", self.trace)}

    def traced(self):
        entries = re.split(f"(?:{self.sending}|({self.receiving}))\n", self.read(self.trace))
        for received, entry in zip(entries[1::2], entries[2::2]):
            yield bool(received), re.split(self.entry_end, entry)[0]

    def messages(self, received):
        """Their headers. An entry in the log may hold several, or a part, or be cut short."""
        stream = "".join(text for direction, text in self.traced() if direction == received)
        return [Message(head.encode() + b"\r\n") for head in HEAD.findall(stream)]

    def wait(self, condition, what):
        def check():
            if self.process.poll() is not None:
                raise Crash(f"{self} ended with {self.process.returncode}")
            return condition()
        return wait_for(check, f"{self}: {what}", timeout=20)

    def gets(self, method, status=None, having={}):
        """Waits for a request, or for a response to one, whose headers contain these texts."""
        def fits(message):
            return message.status == status and all(
                text in (message[name] or "") for name, text in {"CSeq": method, **having}.items())
        return self.wait(lambda: next(filter(fits, self.messages(received=True)), None),
                         f"{status or 'a request'} {method} {having or ''}")

    def do(self, action, **values):
        # If it has died, the next wait says so.
        with contextlib.suppress(BrokenPipeError):
            self.process.stdin.write(f"{self.keys[action].format(**values)}\n".encode())

    def shows(self, event, **values):
        """Waits for the phone to tell its user, if it is one that tells of this event."""
        if pattern := self.reports[event]:
            self.wait(lambda: re.search(pattern.format(**values), self.console()), event)


class Linphone(Softphone):
    reconnects = True
    trace = "trace"
    sending = r"message sent to \[.*"
    receiving = r"received \[\d+\] new bytes from .*"
    entry_end = r"\n\d{4}-\d\d-\d\d \d\d:"
    keys = {
        "call": "call {uri}", "answer": "answer", "hang up": "terminate", "hold": "pause",
        "resume": "resume", "transfer": "transfer {uri}", "message": "chat {uri} {text}",
        "answer second": "answer 2", "join": "transfer 2 --to-call 1",
        # It has no command for that, but does it when its port changes.
        "register": "ports sip 5070",
    }
    reports = {
        "incoming": "Receiving new incoming call from .*{uri}", "ringing": r"Call \d+ .* ringing",
        "connected": "Media streams established with .*{uri}", "holding": "is now paused",
        "held": "has been paused by", "resumed": "Media streams established",
        "ended": r"Call \d+ with .* ended", "message": "Message received from {uri}: {text}",
    }

    def configure(self):
        proxy = f"sip:{PROXY};transport={self.transport}"
        (self.dir / ".local/share/linphone").mkdir(parents=True)
        # It checks who signed a certificate, but cannot match an IP address in one.
        # Its delivery receipts are compressed, and would hide what follows them in its log.
        self.write("linphonerc", "[sip]", "default_proxy=0", f"root_ca={self.ca}",
                   "verify_server_cn=0", "im_notif_policy=none",
                   "[proxy_0]", f"reg_proxy=<{proxy}>", f"reg_route=<{proxy};lr>",
                   f"reg_identity={self.uri}", "reg_sendregister=1",
                   "[auth_info_0]", f"username={self.user}", f"passwd={PASSWORD}",
                   "domain=example.com")
        return "linphonec", "-c", self.dir / "linphonerc", "-d", 6, "-l", self.trace


class Twinkle(Softphone):
    reconnects = True
    trace = ".twinkle/twinkle.log"
    sending = "Send to: .*"
    receiving = "Received from: .*"
    entry_end = r"\n---\n"
    keys = {
        "call": "call {uri}", "answer": "answer", "hang up": "bye", "hold": "hold",
        "resume": "retrieve", "transfer": "transfer {uri}", "message": "message {uri} {text}",
        "answer second": "line 2\nanswer", "join": "transfer -l", "register": "register",
    }
    reports = {
        "incoming": r"incoming call\s+From:.*{uri}", "ringing": "received 180",
        "connected": "call established|far end answered call", "holding": "re-INVITE successful",
        "held": None, "resumed": "re-INVITE successful",
        "ended": "call ended|far end ended call|far end cancelled call",
        "message": r"Received message\s+From:.*{uri}\s+To:.*\s+{text}",
    }

    def configure(self):
        self.write(".twinkle/twinkle.cfg", f"user_name={self.user}", "user_domain=example.com",
                   f"auth_name={self.user}", f"auth_pass={PASSWORD}", f"outbound_proxy={PROXY}",
                   f"sip_transport={self.transport}", "ask_user_to_refer=no")
        self.write(".twinkle/twinkle.sys", "validate_audio_dev=no", "play_ringtone=no",
                   "play_ringback=no")
        self.write(".asoundrc", 'pcm.!default { type file; slave.pcm null; file "/dev/null";',
                   f'infile "{self.slow_silence()}" }}')
        self.prober = Udp(self.host, "127.0.0.1", 0)
        return ["twinkle-console"]

    def do(self, action, **values):
        # A command races with the thread that handles messages: it is ignored, or worse, if that
        # is still clearing a line. The answer to an OPTIONS shows that the thread has caught up.
        self.prober.send(self.prober.request("OPTIONS", self.uri))
        self.wait(lambda: self.prober.receive(0.02), "an answer to OPTIONS")
        super().do(action, **values)

    def slow_silence(self):
        """A terminal whose reads time out, as a microphone.

        Twinkle crashes without a sound device, and spins on one that never blocks."""
        ends = os.openpty()
        for end in ends:
            self.host.lab.cleanup.callback(os.close, end)
        mode = termios.tcgetattr(ends[1])
        mode[3] &= ~termios.ICANON
        mode[6][termios.VMIN], mode[6][termios.VTIME] = 0, 1
        termios.tcsetattr(ends[1], termios.TCSANOW, mode)
        return os.ttyname(ends[1])


class Baresip(Softphone):
    reconnects = False
    trace = "console"
    sending = r"[A-Z]{3} 10\.\S+ -> \S+"
    receiving = r"[A-Z]{3} \S+ -> 10\.\S+"
    entry_end = r"\x1b\[;m"
    keys = {
        "call": "/dial {uri}", "answer": "/accept", "hang up": "/hangup", "hold": "/hold",
        "resume": "/resume", "transfer": "/transfer {uri}", "message": "/message {text}",
        # It has no command for that, but a second copy of the account has the same instance.
        "register": "/uanew {account}",
    }
    reports = {
        "incoming": "Incoming call from: .*{uri}", "ringing": "SIP Progress: 180",
        "connected": "Call established: .*{uri}", "holding": "call: hold", "held": None,
        "resumed": "call: resume", "ended": "session closed|terminate call|Call with .* terminated",
        "message": '{uri}: "{text}"',
    }

    def configure(self):
        self.account = (f"<{self.uri};transport={self.transport}>;auth_pass={PASSWORD};"
                        f'outbound="sip:{PROXY};transport={self.transport}"')
        self.write("accounts", self.account)
        # A message can go only to the current contact, which is the first.
        self.write("contacts", f"<sip:{'bob' if self.user == 'alice' else 'alice'}@example.com>")
        self.write("config", f"sip_cafile {self.ca}", "statmode_default off",
                   "audio_player aubridge,loop", "audio_source aubridge,loop",
                   "module_path /usr/lib/baresip/modules", "module stdio.so", "module g711.so",
                   "module aubridge.so", "module_tmp uuid.so", "module_tmp account.so",
                   "module_app contact.so", "module_app menu.so")
        return "baresip", "-4", "-s", "-f", self.dir

    def do(self, action, **values):
        super().do(action, account=self.account, **values)

    def console(self):
        return re.sub(r"(?s)\x1b\[36;1m#\n.*?\x1b\[;m|/[^\r\n]*\r", "", super().console())
