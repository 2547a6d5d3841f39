/* What other nodes have advertised, for as long as each advert lives. */
#pragma once

#include "control/admission/management/advert_body.h"
#include "control/admission/management/message.h"

/* How many intervals an advert outlives, if it has no Expires. */
#define ADVERT_LIVES 3

struct advert {
    struct manager *manager;
    char *key;
    char *sender; /* the neighbour that it came from */
    uint32_t cseq;
    struct alarm expiry;
    GArray *spans;

    /* Of reachable domains: `core` is two hops from each, and `distance` hops from `sender`. */
    GPtrArray *domains;
    char *core;
    uint32_t distance;
    int hops_left; /* how far it may still be passed on */
};

void advert_free(void *advert);
/* Answers the REGISTER. */
void topology_take(struct manager *manager, const struct qos_msg *request);
/* The advertised tunnels from `start` to `end`. Either may be a pattern. They are not copied. */
GPtrArray *topology_spans(const struct manager *manager, const char *start, const char *end);
/* The adverts of domains that list `domain`, or all of them for NULL; the nearest first. */
GPtrArray *topology_reaches(const struct manager *manager, const char *domain);
/* From 1 to BEST_RANK, by how empty and how quick the tunnel is; 0 if `rate` does not fit. */
unsigned span_rank(const struct span *span, uint32_t rate);
/* It borrows the names. */
struct span span_of_own(const struct manager *manager, const struct own_tunnel *tunnel);
