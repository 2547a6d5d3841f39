/* Pools of servers, as the dataplane is told them: a trunk's, or the addresses of a name. */
#pragma once

#include "dataplane/api/settings.h"

#define API_MAX_MEMBERS 64

struct api_member {
    struct sip_flow flow; /* with no address while its name is being looked up */
    bool drained;
    bool probed;       /* if not, its health is learned from the requests that it is sent */
    uint32_t priority; /* the lowest goes first */
    uint32_t weight;
};

/* Where a URI with this host, port and transport leads (RFC 3263). Its members follow. */
struct api_name {
    char host[API_HOST_SIZE]; /* canonical */
    uint16_t port;
    uint8_t transport;
    ticks_t expires;
};

struct api_trunk_member {
    struct api_member member;
    uint16_t trunk;         /* its number */
    char uri[API_URI_SIZE]; /* as it is configured */
};

/* Addresses that speak as a trunk. */
struct api_source {
    struct ip_addr addr;
    uint16_t port; /* 0 for any */
    uint16_t trunk;
    uint8_t length; /* of all 128 bits */
    bool trusted;
};

/*
 * What DNS and the operator can change of the trunks. The members follow, trunk by trunk, and then
 * the sources. It waits for a policy with the same `trunk_names`, so that the numbers agree.
 */
struct api_trunks {
    uint64_t trunk_names;
    uint32_t member_count, source_count;
};

static inline const struct api_trunk_member *api_members(const struct api_trunks *trunks)
{
    return (const struct api_trunk_member *)(trunks + 1);
}

static inline const struct api_source *api_sources(const struct api_trunks *trunks)
{
    return (const struct api_source *)(api_members(trunks) + trunks->member_count);
}

static inline size_t api_trunks_size(const struct api_trunks *trunks)
{
    return sizeof(*trunks) + trunks->member_count * sizeof(struct api_trunk_member) +
           trunks->source_count * sizeof(struct api_source);
}

enum api_health {
    API_SERVER_ANSWERS,
    API_SERVER_SILENT,
    API_SERVER_REFUSES, /* with 503 */
    API_SERVER_UNREACHABLE,
};

/* From the dataplane, what it has seen of a server. From control, what it has concluded. */
struct api_server {
    struct sip_flow flow;
    uint8_t health;
};

/* So many requests in a row, unanswered or refused, take a server down. */
#define API_MISSES 3

/* RFC 4320 §4.1: a request other than INVITE may get no response at all for longer. */
static inline uint32_t api_patience(uint32_t failover_seconds, bool invite)
{
    return invite ? failover_seconds : 2 * failover_seconds;
}

/* What DNS is asked about a SIP URI. */
static inline void api_name_of(const struct sip_uri *uri, struct api_name *name)
{
    struct sip_host host = sip_uri_next_host(uri);
    struct writer out = writer_on(name->host, sizeof(name->host) - 1);

    sip_put_canonical_host(&out, &host);
    name->host[out.len] = '\0';
    name->port = host.port;
    name->transport = sip_uri_transport(uri);
}
