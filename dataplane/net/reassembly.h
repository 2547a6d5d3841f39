/*
 * Puts fragmented UDP datagrams together, for one worker. rte_ip_frag is built for 8 fragments
 * and gives a datagram up at the first duplicate, so it will not do.
 */
#pragma once

#include <sys/queue.h>

#include "dataplane/api/clock.h"
#include "dataplane/net/frame.h"
#include "dataplane/tables/memory.h"

#define MAX_DATAGRAM 65535
/* Enough for the largest datagram over the smallest MTU that IPv4 hosts use, 576. */
#define MAX_FRAGMENTS_PER_DATAGRAM 128

#define REASSEMBLY_SOURCES 1024

TAILQ_HEAD(datagram_list, datagram);

struct reassembly {
    struct rte_hash *hash;
    struct datagram *datagrams;
    struct datagram_list waiting, unused; /* oldest first */
    uint32_t held, max_held;
    /* Of those, from untrusted interfaces; and from each source, of either trust, by its digest. */
    uint32_t held_untrusted, held_by_source[2][REASSEMBLY_SOURCES];
    uint32_t timeout;
};

struct fragment_origin {
    uint64_t key;    /* from fragment_key() */
    uint64_t source; /* a digest */
    bool trusted;
};

bool reassembly_init(struct reassembly *reassembly, uint32_t max_fragments, uint32_t timeout);
void reassembly_destroy(struct reassembly *reassembly);
/* Equal for the fragments of one datagram. */
uint64_t fragment_key(const struct keys *keys, const struct frame *frame);
/*
 * Takes the mbuf. When that completes a datagram, returns VERDICT_NONE with its fragments, in
 * order and untouched, in `*first`.
 */
enum verdict reassembly_add(struct reassembly *reassembly, struct rte_mbuf *mbuf,
                            const struct frame *frame, const struct fragment_origin *origin,
                            ticks_t now, struct rte_mbuf **first);
/* The fragments of a datagram that has waited too long, which the caller frees; or NULL. */
struct rte_mbuf *reassembly_take_expired(struct reassembly *reassembly, ticks_t now,
                                         struct sip_flow *source);

/* What the first fragment has, from the UDP header on; nothing if that one is missing. */
struct str fragments_start(struct rte_mbuf *first);
struct rte_mbuf *fragments_next(struct rte_mbuf *fragment);
/* Copies a complete datagram, from its UDP header on. */
struct str fragments_join(struct rte_mbuf *first, char buffer[MAX_DATAGRAM]);
void fragments_free(struct rte_mbuf *first);
