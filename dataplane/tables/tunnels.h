/* The tunnels' counters, which all workers share. */
#pragma once

#include <stdatomic.h>

#include "dataplane/api/channel.h"

#define SOURCE_SETS 65536
#define SOURCE_WAYS 8

struct tunnel {
    /* Temporary in the low half and confirmed in the high, so both change and are read at once. */
    _Atomic uint64_t held;
    _Atomic uint32_t overdraft;
    /* The rest is seldom written, and so stays in each worker's cache. */
    _Alignas(64) _Atomic uint32_t capacity;
    _Atomic uint32_t max_call_rate, max_source_rate;
    _Atomic bool down, carries_paths;
    uint16_t slot;       /* from 1; it keeps it while it is in the policy or holds anything */
    _Atomic uint32_t id; /* see tunnel_id() */
    uint32_t generation; /* of the last policy that had it */
    char name[API_NAME_SIZE];
} __attribute__((aligned(128)));

struct tunnels {
    struct tunnel slots[2 * API_MAX_TUNNELS + 1];
    uint32_t generation;         /* counts the policies */
    _Atomic uint32_t shrinkings; /* after each, the workers move what no longer fits to overdraft */
    /* What each source holds in a tunnel with a cap: a fingerprint above a rate. */
    _Atomic uint64_t sources[SOURCE_SETS][SOURCE_WAYS];
};

/* Both are for the service thread only. NULL if there is none. */
struct tunnel *tunnels_find(struct tunnels *tunnels, const char name[API_NAME_SIZE]);
/* Finds the tunnel by name, or gives it a slot. */
struct tunnel *tunnels_configure(struct tunnels *tunnels, const struct api_tunnel *config);
struct api_tunnel_state tunnel_state(const struct tunnel *tunnel);

/*
 * Changes one call's `share` so that it comes to `confirmed` plus `temporary`. Growth that does
 * not fit is refused, with nothing changed, unless `overdraw`.
 */
bool tunnel_resize(struct tunnel *tunnel, struct api_tunnel_state *share, uint32_t confirmed,
                   uint32_t temporary, bool overdraw);

/*
 * What one worker has freed or confirmed in a burst, and has yet to tell the tunnels. Each change
 * would otherwise be an atomic one, of a cache line that all workers want.
 */
struct tunnel_ledger {
    struct ledger_entry {
        struct tunnel *tunnel;
        uint64_t change; /* of its `held` */
    } entries[4];
    bool is_open;
};

/* tunnel_resize() for a share that has no overdraft and does not grow. */
void ledger_resize(struct tunnel_ledger *ledger, struct tunnel *tunnel,
                   struct api_tunnel_state *share, uint32_t confirmed, uint32_t temporary);
/* It must come before tunnel_resize(), and before anything leaves that may cause another call. */
void ledger_post(struct tunnel_ledger *ledger);

/* `source` is a digest of the address and the tunnel. False, with nothing taken, past `cap`. */
bool source_take(struct tunnels *tunnels, uint64_t source, uint32_t rate, uint32_t cap);
void source_give_back(struct tunnels *tunnels, uint64_t source, uint32_t rate);

static inline uint32_t share_total(const struct api_tunnel_state *share)
{
    return share->temporary + share->confirmed + share->overdraft;
}
