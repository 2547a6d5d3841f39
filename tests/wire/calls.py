"""What people do with softphones. Each step ends when both phones have seen it through."""

from lab import serial
from softphones import Linphone, Twinkle


def begin(*phones):
    for phone in phones:
        phone.forget()


def acknowledged(sender, receiver):
    """The ACK to the 200 has arrived, so that the 200 is not sent again."""
    ok = sender.gets("INVITE", 200, {"To": f"sip:{receiver.user}"})
    receiver.gets("ACK", having={"Call-ID": ok["Call-ID"],
                                 "CSeq": ok["CSeq"].replace("INVITE", "ACK")})


def ring(caller, callee):
    begin(caller, callee)
    caller.do("call", uri=callee.uri)
    callee.shows("incoming", uri=caller.uri)
    caller.shows("ringing")


def answer(caller, callee, action="answer"):
    callee.do(action)
    caller.shows("connected", uri=f"sip:{callee.user}@")
    callee.shows("connected", uri=caller.uri)
    acknowledged(caller, callee)


def call(caller, callee):
    ring(caller, callee)
    answer(caller, callee)


def cancel(caller, callee):
    ring(caller, callee)
    caller.do("hang up")
    callee.gets("CANCEL")
    callee.shows("ended")
    caller.gets("INVITE", 487)
    callee.gets("ACK")


def hold(one, other):
    begin(one, other)
    one.do("hold")
    one.shows("holding")
    other.shows("held")
    acknowledged(one, other)


def resume(one, other):
    begin(one, other)
    one.do("resume")
    one.shows("resumed")
    acknowledged(one, other)


def hang_up(one, other):
    begin(one, other)
    one.do("hang up")
    other.gets("BYE")
    other.shows("ended")
    one.gets("BYE", 200)
    one.shows("ended")


def message(sender, receiver):
    begin(sender, receiver)
    text = f"hello-{next(serial)}"
    sender.do("message", uri=receiver.uri, text=text)
    receiver.shows("message", uri=sender.uri, text=text)
    sender.gets("MESSAGE", 200)


def move(phone, nat, register):
    """Gives the phone a new public address, from which it registers if asked, or if it will."""
    begin(phone)
    public = nat.move(phone.host)
    by_itself = phone.reconnects and phone.transport != "udp"
    if register and not by_itself:
        phone.do("register")
    if register or by_itself:
        phone.gets("REGISTER", 200, {"Via": f"received={public}"})


def part(one, other):
    """The end of the call in which `one` has transferred `other`."""
    if isinstance(one, Twinkle) and isinstance(other, Linphone):
        # Twinkle refuses Linphone's NOTIFY, which has no Contact, through Kamailio alone too.
        other.gets("NOTIFY", 400)
        one.do("hang up")
    else:
        other.gets("NOTIFY", 200)
    # Either may hang up, or both.
    other.wait(lambda: any(message.status in (None, 200) and "BYE" in (message["CSeq"] or "")
                           for message in other.messages(received=True)), "the old call to end")


def transfer(one, other, target):
    """Turns a call between `one` and `other` into one between `other` and `target`."""
    begin(one, other, target)
    one.do("transfer", uri=target.uri)
    one.gets("REFER", 202)
    target.shows("incoming", uri=other.uri)
    answer(other, target)
    part(one, other)


def join(one, other, target):
    """The same, where the new call replaces a call that `one` has on hold with `target`."""
    begin(one, other, target)
    one.do("join")
    one.gets("REFER", 202)
    acknowledged(other, target)
    target.gets("BYE", 200)
    part(one, other)
