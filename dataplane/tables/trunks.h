/* Each trunk's servers, and the addresses that speak as it. Never changed once built. */
#pragma once

#include "dataplane/tables/pool.h"

struct trunks {
    struct api_trunks *config;
    struct pool *pools; /* by the trunk's number */
    struct member *members;
    struct sip_uri *uris;
    unsigned source_count;
    /* By their first address, and the wider before the narrower. */
    struct source {
        unsigned __int128 first, last;
        uint16_t port, trunk;
        bool trusted;
        int32_t wider; /* the nearest before it that has its addresses too, or -1 */
    } * sources;
};

/* NULL if the record is malformed or there is no memory. */
struct trunks *trunks_build(const struct api_trunks *config, size_t size, unsigned trunk_count);
void trunks_free(struct trunks *trunks);
/* The trunk that has the narrowest source for this end, or API_NO_TRUNK. */
uint16_t trunks_with_source(const struct trunks *trunks, const struct ip_addr *addr, uint16_t port);
