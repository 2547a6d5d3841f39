/* The value of From, To, Contact, Route and their kin: a URI, perhaps named, and parameters. */
#pragma once

#include "dataplane/sip/str.h"

struct sip_address {
    struct str uri;
    struct str params; /* those of the header, from the first semicolon */
    struct str tag;
};

/* `value` is one trimmed value. The URI is delimited, not parsed. */
bool sip_parse_address(struct str value, struct sip_address *address);
