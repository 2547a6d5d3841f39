/* Whether two URIs, or two of their parts, are the same (RFC 3261 §19.1.4). */
#pragma once

#include "dataplane/sip/uri.h"

/* Case counts, and escapes do not. */
bool sip_user_equal(struct str a, struct str b);
/* Ports are not compared. */
bool sip_host_equal(const struct sip_host *a, const struct sip_host *b);
/* Of two SIP URIs. `max-size` is left out, since a phone may change it and stay the same. */
bool sip_uri_equal(const struct sip_uri *a, const struct sip_uri *b);
