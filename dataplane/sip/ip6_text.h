/* IPv6 addresses as text, for ip.c. The C library's functions take many times as long. */
#pragma once

#include "dataplane/sip/ip.h"

bool ip6_read(struct str text, struct ip_addr *addr);
/* As RFC 5952 has it. */
struct str ip6_format(const struct ip_addr *addr, char text[IP_TEXT_SIZE]);
