"""Linphone, Twinkle and baresip, behind NAT."""

import contextlib
import itertools
import warnings

import pytest

import calls
from lab import SOAK, Lab
from sites import Authenticator, BeforeKamailio, Registrar
from softphones import Baresip, Crash, Linphone, Twinkle

# Each works with the next two, so that each has every part in a call and in a transfer.
RING = [(Linphone, "udp"), (Twinkle, "udp"), (Baresip, "udp"), (Linphone, "tcp"),
        (Twinkle, "tcp"), (Baresip, "tls"), (Linphone, "tls"), (Baresip, "tcp")]


def case(site, *kinds):
    names = [site.__name__, *(f"{kind.__name__}_{transport}" for kind, transport in kinds)]
    return pytest.param((site, kinds), id="-".join(names))


def cases(phones):
    """Every phone at a registrar and before Kamailio. A soak has every pair at every site."""
    registrars = [Registrar, Authenticator]
    for first, step in itertools.product(range(len(RING)), range(len(RING)) if SOAK else [1]):
        kinds = [RING[place % len(RING)] for place in (first, first + step, first + step + 1)]
        for site in *(registrars if SOAK else [registrars[(first + phones) % 2]]), BeforeKamailio:
            yield case(site, *kinds[:phones])


def at(sites):
    """Makes a test of a function of a site and its phones, which must leave no call behind.

    Twinkle's threads race, and now and then it dies. Only a phone's death earns another try."""
    def decorate(scenario):
        @pytest.mark.parametrize("setting", list(sites))
        def test(tmp_path, certificates, setting):
            for tries_left in 2, 1, 0:
                (directory := tmp_path / str(tries_left)).mkdir()
                with contextlib.closing(Lab(directory)) as lab:
                    site = setting[0](lab, certificates)
                    try:
                        scenario(site, *site.phones(*setting[1]))
                        site.expect_no_calls()
                        return
                    except Crash as crash:
                        assert tries_left, crash
                        warnings.warn(str(crash))
        return test
    return decorate


@at(cases(3))
def test_a_phone_writes_calls_holds_and_transfers(site, alice, bob, carol):
    for caller, callee in (alice, bob), (bob, alice):
        calls.message(caller, callee)
        calls.cancel(caller, callee)
        site.expect_no_calls()
        for one, other in (caller, callee), (callee, caller):
            calls.call(caller, callee)
            calls.hold(one, other)
            calls.resume(one, other)
            site.expect_a_call()
            calls.hang_up(one, other)
            site.expect_no_calls()

    calls.call(bob, alice)
    calls.transfer(alice, bob, carol)
    site.expect_a_call()
    calls.hang_up(bob, carol)


@at(cases(2))
def test_a_call_follows_a_phone_that_moves_and_registers(site, alice, bob):
    calls.call(alice, bob)
    calls.move(alice, site.nat, register=True)
    site.expect_a_call()
    calls.hang_up(bob, alice)
    calls.message(bob, alice)


@at(cases(2))
def test_a_call_follows_a_phone_that_moves_and_reinvites(site, alice, bob):
    calls.call(bob, alice)
    calls.move(alice, site.nat, register=False)
    calls.hold(alice, bob)
    site.expect_a_call()
    calls.hang_up(bob, alice)


# Only Linphone takes an INVITE with Replaces. baresip knows nothing of it, and Twinkle never gets
# past its 100, through Kamailio alone too. Linphone refers to a user, and Twinkle to a Contact.
@at(case(site, *kinds) for site in (Authenticator, BeforeKamailio) for kinds in (
    [(Linphone, "udp"), (Linphone, "tls"), (Linphone, "tcp")],
    [(Twinkle, "udp"), (Linphone, "tcp"), (Linphone, "udp")]))
def test_an_attended_transfer(site, alice, bob, carol):
    calls.call(carol, alice)
    calls.hold(alice, carol)
    calls.ring(bob, alice)
    calls.answer(bob, alice, "answer second")
    calls.join(alice, bob, carol)
    site.expect_a_call()
    calls.hang_up(carol, bob)


@at([case(BeforeKamailio, (Linphone, "udp"), (Linphone, "udp"))])
def test_the_recipe_for_an_sbc_carries_a_default_linphone_call(site, alice, bob):
    calls.call(alice, bob)
    assert site.node.count("compacted") + site.node.count("fragmented"), "it needed no remedy"
    calls.hold(bob, alice)
    calls.resume(bob, alice)
    site.expect_a_call()
    calls.hang_up(alice, bob)
