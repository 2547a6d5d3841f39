/* One Via value, and where it says that responses go (RFC 3261 §18.2, RFC 3581). */
#pragma once

#include "dataplane/sip/param.h"
#include "dataplane/sip/splice.h"
#include "dataplane/sip/uri.h"

#define SIP_COOKIE "z9hG4bK"

struct sip_via {
    struct str text; /* as much as was well formed; empty if not even the sent-by was */
    struct str rest; /* the values after it on the same line */
    struct str branch;
    struct sip_param received;
    struct sip_param rport;
    bool behind_nat, nat_is_known; /* see sip_via_detect_nat() */
    struct str host;
    uint16_t port; /* 0 if unstated */
    uint8_t transport;
};

/* Parses the first value of `list`. */
bool sip_parse_via(struct str list, struct sip_via *via);
/* Has a Via whose host is not the source address treated, from here on, as if it had `rport`. */
void sip_via_detect_nat(struct sip_via *via, const struct sip_flow *source);
/* Where to answer a request that came from `source` with `via` on top. */
struct sip_flow sip_via_return_flow(const struct sip_via *via, const struct sip_flow *source);
/* Writes the source into the Via, over whatever the sender claimed. */
void sip_via_stamp(const struct sip_via *via, const struct sip_flow *source,
                   struct sip_splice *splice);
/* The same flow as sip_via_return_flow(), read back from a Via that was stamped. */
bool sip_via_stamped_flow(const struct sip_via *via, enum sip_transport transport,
                          struct sip_flow *flow);
