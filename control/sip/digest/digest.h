/* Digest authentication (RFC 3261 §22.4, RFC 7616, RFC 8760). */
#pragma once

#include "control/sip/digest/nonces.h"
#include "control/sip/digest/users.h"
#include "control/sip/message.h"

struct digest_check {
    const struct users *users;
    struct nonces *nonces;
    const struct message *request;
    const char *realm;
    /* Whose credentials it takes, as a URI spells it. With none: anyone's, in any served domain. */
    struct str user;
    bool as_proxy;
    bool other_offer; /* the phone has ignored the usual one */

    struct sip_field accepted; /* set to the header that held them */
    char *aor;                 /* set to whose they are, with `as_proxy`; the caller frees it */
    const char *problem;       /* set with each challenge: why, for the log */
};

/*
 * VERDICT_NONE if the request proves to be the user's. Else why not, with a challenge appended
 * to `headers` where another try could succeed. On the registrar's thread, unless the request
 * has no credentials.
 */
enum verdict digest_check(struct digest_check *check, GString *headers);
