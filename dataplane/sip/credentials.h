/* The value of an Authorization or a Proxy-Authorization header (RFC 3261 §22.4). */
#pragma once

#include "dataplane/sip/str.h"

/* Without its quotes; empty if it has none. */
struct str sip_credentials_realm(struct str value);
