"""Linphone, Twinkle and baresip, behind NAT."""

import itertools

import pytest

import calls
from lab import SOAK
from sites import Authenticator, BeforeKamailio, Registrar
from softphones import Baresip, Linphone, Twinkle

# Each works with the next two, so that each has every part in a call and in a transfer.
RING = [(Linphone, "udp"), (Twinkle, "udp"), (Baresip, "udp"), (Linphone, "tcp"),
        (Twinkle, "tcp"), (Baresip, "tls"), (Linphone, "tls"), (Baresip, "tcp")]


def case(site, *kinds):
    names = [site.__name__, *(f"{kind.__name__}_{transport}" for kind, transport in kinds)]
    return pytest.param(site, kinds, id="-".join(names))


def cases(phones):
    """Every phone at both kinds of site. A soak has every pair at every site."""
    for first, step in itertools.product(range(len(RING)), range(len(RING)) if SOAK else [1]):
        kinds = [RING[place % len(RING)] for place in (first, first + step, first + step + 1)]
        registrars = [Registrar, Authenticator]
        for site in *(registrars if SOAK else [registrars[(first + phones) % 2]]), BeforeKamailio:
            yield case(site, *kinds[:phones])


@pytest.fixture
def site(request, lab, certificates):
    return request.param(lab, certificates)


@pytest.mark.parametrize("site, kinds", list(cases(3)), indirect=["site"])
def test_a_phone_writes_calls_holds_and_transfers(site, kinds):
    alice, bob, carol = site.phones(*kinds)
    calls.message(alice, bob)
    calls.message(bob, alice)
    for caller, callee in calls.directions(alice, bob):
        calls.cancel(caller, callee)
        site.expect_no_calls()
        for one, other in (caller, callee), (callee, caller):
            calls.call(caller, callee)
            calls.hold(one, other)
            calls.resume(one, other)
            site.expect_a_call()
            calls.hang_up(one, other)
            site.expect_no_calls()

    calls.call(*calls.directions(bob, alice)[0])
    calls.transfer(alice, bob, carol)
    site.expect_a_call()
    calls.hang_up(bob, carol)
    site.expect_no_calls()


@pytest.mark.parametrize("site, kinds", list(cases(2)), indirect=["site"])
@pytest.mark.parametrize("sign", ["register", "reinvite"])
def test_a_call_follows_a_phone_that_reconnects(site, kinds, sign):
    alice, bob = site.phones(*kinds)
    calls.call(*calls.directions(alice, bob)[0 if sign == "register" else -1])
    calls.begin(alice, bob)
    public = site.nat.move(alice.host)
    by_itself = alice.reconnects and alice.transport != "udp"
    if sign == "register" and not by_itself:
        alice.do("register")
    if sign == "register" or by_itself:
        alice.gets("REGISTER", 200, {"Via": f"received={public}"})
    if sign == "reinvite":
        calls.hold(alice, bob)
    site.expect_a_call()
    calls.hang_up(bob, alice)
    site.expect_no_calls()
    if sign == "register":
        calls.message(bob, alice)


# Only Linphone takes an INVITE with Replaces. baresip knows nothing of it, and Twinkle never gets
# past its 100, through Kamailio alone too.
@pytest.mark.parametrize("site, kinds", [
    case(site, *kinds) for site in (Authenticator, BeforeKamailio) for kinds in (
        [(Linphone, "udp"), (Linphone, "tls"), (Linphone, "tcp")],
        [(Twinkle, "udp"), (Linphone, "tcp"), (Linphone, "udp")])], indirect=["site"])
def test_an_attended_transfer(site, kinds):
    alice, bob, carol = site.phones(*kinds)
    calls.call(carol, alice)
    calls.hold(alice, carol)
    calls.ring(bob, alice)
    calls.answer(bob, alice, "answer second")
    calls.join(alice, bob, carol)
    site.expect_a_call()
    calls.hang_up(carol, bob)
    site.expect_no_calls()


def test_the_recipe_for_an_sbc_carries_a_default_linphone_call(lab, certificates):
    site = BeforeKamailio(lab, certificates)
    alice, bob = site.phones((Linphone, "udp"), (Linphone, "udp"))
    calls.call(alice, bob)
    assert site.node.count("compacted") + site.node.count("fragmented"), "it needed no remedy"
    calls.hold(bob, alice)
    calls.resume(bob, alice)
    site.expect_a_call()
    calls.hang_up(alice, bob)
    site.expect_no_calls()
