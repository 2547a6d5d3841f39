/* The value of From, To, Contact, Route and their kin: a URI, perhaps named, and parameters. */
#pragma once

#include "dataplane/sip/uri.h"

struct sip_address {
    struct str uri;
    struct str params; /* those of the header, from the first semicolon */
    struct str tag;
};

/* `value` is one trimmed value. The URI is delimited, not parsed. */
bool sip_parse_address(struct str value, struct sip_address *address);

/* For a value of which only the URI matters. */
static inline bool sip_parse_address_uri(struct str value, struct sip_uri *uri)
{
    struct sip_address address;
    return sip_parse_address(value, &address) && sip_parse_uri(address.uri, uri);
}
