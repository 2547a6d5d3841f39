#include "dataplane/tables/trunks.h"

#include <stdlib.h>

static unsigned __int128 address_as_number(const struct ip_addr *addr)
{
    return (unsigned __int128)__builtin_bswap64(load_le64(addr->bytes)) << 64 |
           __builtin_bswap64(load_le64(addr->bytes + 8));
}

/* A search goes backwards, so the winner of a tie comes last: the untrusted, or else the first. */
static int compare_sources(const void *first, const void *second)
{
    const struct source *a = first;
    const struct source *b = second;

    if (a->first != b->first)
        return a->first < b->first ? -1 : 1;
    if (a->last != b->last)
        return a->last > b->last ? -1 : 1;
    if (a->port != b->port)
        return a->port - b->port;
    return a->trusted != b->trusted ? b->trusted - a->trusted : b->trunk - a->trunk;
}

static bool add_sources(struct trunks *trunks, unsigned trunk_count)
{
    struct source *sources = trunks->sources;

    for (uint32_t i = 0; i < trunks->source_count; i++) {
        const struct api_source *given = &api_sources(trunks->config)[i];
        if (given->length > 128 || !given->trunk || given->trunk > trunk_count)
            return false;
        unsigned __int128 rest = given->length == 128 ? 0 : ~(unsigned __int128)0 >> given->length;
        unsigned __int128 addr = address_as_number(&given->addr);
        sources[i] =
            (struct source){addr & ~rest, addr | rest, given->port, given->trunk, given->trusted};
    }
    qsort(sources, trunks->source_count, sizeof(*sources), compare_sources);
    for (int32_t i = 0; i < (int32_t)trunks->source_count; i++) {
        int32_t wider = i - 1;
        while (wider >= 0 && sources[wider].last < sources[i].last)
            wider = sources[wider].wider;
        sources[i].wider = wider;
    }
    return true;
}

static bool add_members(struct trunks *trunks, unsigned trunk_count)
{
    unsigned last = 1;

    for (uint32_t i = 0; i < trunks->config->member_count; i++) {
        const struct api_trunk_member *given = &api_members(trunks->config)[i];
        struct sip_uri *uri = &trunks->uris[i];
        if (given->trunk < last || given->trunk > trunk_count ||
            given->member.flow.transport > SIP_TLS ||
            trunks->pools[given->trunk].count == API_MAX_MEMBERS ||
            !sip_parse_uri(API_FIELD(given->uri), uri) || !sip_uri_is_sip(uri))
            return false;
        trunks->members[i] = (struct member){given->member, .uri = uri};
        trunks->pools[last = given->trunk].count++;
    }
    struct member *members = trunks->members;
    for (unsigned number = 0; number <= trunk_count; members += trunks->pools[number++].count) {
        pool_sort(members, trunks->pools[number].count);
        trunks->pools[number].members = members;
    }
    return true;
}

struct trunks *trunks_build(const struct api_trunks *config, size_t size, unsigned trunk_count)
{
    struct trunks *trunks = api_trunks_size(config) == size ? malloc(sizeof(*trunks)) : NULL;

    if (!trunks)
        return NULL;
    *trunks = (struct trunks){malloc(size),
                              calloc(trunk_count + 1UL, sizeof(*trunks->pools)),
                              calloc(config->member_count + 1UL, sizeof(*trunks->members)),
                              calloc(config->member_count + 1UL, sizeof(*trunks->uris)),
                              config->source_count,
                              calloc(config->source_count + 1UL, sizeof(*trunks->sources))};
    if (trunks->config && trunks->pools && trunks->members && trunks->uris && trunks->sources) {
        memcpy(trunks->config, config, size);
        if (add_members(trunks, trunk_count) && add_sources(trunks, trunk_count))
            return trunks;
    }
    trunks_free(trunks);
    return NULL;
}

void trunks_free(struct trunks *trunks)
{
    if (!trunks)
        return;
    free(trunks->sources);
    free(trunks->uris);
    free(trunks->members);
    free(trunks->pools);
    free(trunks->config);
    free(trunks);
}

uint16_t trunks_with_source(const struct trunks *trunks, const struct ip_addr *addr, uint16_t port)
{
    const struct source *sources = trunks->sources;
    unsigned __int128 wanted = address_as_number(addr);
    int32_t at = -1;

    for (int32_t end = (int32_t)trunks->source_count; at + 1 < end;) {
        int32_t middle = (at + end) / 2;
        if (sources[middle].first <= wanted)
            at = middle;
        else
            end = middle;
    }
    while (at >= 0 && (sources[at].last < wanted || (sources[at].port && sources[at].port != port)))
        at = sources[at].wider;
    /* IPv4 lies inside ::/0, but a list that names that does not mean it. */
    return at < 0 || (ip_is_v4(addr) && sources[at].last - sources[at].first > UINT32_MAX)
               ? API_NO_TRUNK
               : sources[at].trunk;
}
