/* The telephone number in a URI: the user part of a SIP one, or what follows "tel:". */
#pragma once

#include "dataplane/sip/uri.h"

#define SIP_NUMBER_DIGITS 32

/* Its first digits. +, * and # count as digits, and visual separators (RFC 3966 §5.1.1) do not. */
struct sip_number {
    struct str text; /* all of it, without parameters */
    unsigned count;
    char digits[SIP_NUMBER_DIGITS];
    uint32_t ends[SIP_NUMBER_DIGITS + 1]; /* how much of the text that many digits take */
};

/* It stops at anything else, so a name has no digits. */
void sip_read_number(const struct sip_uri *uri, struct sip_number *number);
/* Whether a carrier might take it for one: it has a digit and no letter, or says that it is one. */
bool sip_is_number(const struct sip_uri *uri);
