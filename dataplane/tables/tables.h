/* All that the workers read and the service thread keeps up to date. */
#pragma once

#include "dataplane/api/record.h"
#include "dataplane/tables/bindings.h"
#include "dataplane/tables/cache.h"
#include "dataplane/tables/contacts.h"
#include "dataplane/tables/network.h"
#include "dataplane/tables/pins.h"
#include "dataplane/tables/policy.h"
#include "dataplane/tables/rates.h"

/* The addresses of a name. There are none if it does not resolve. */
struct name_pool {
    unsigned count;
    struct member members[];
};

struct tables {
    struct keys keys;
    struct rcu rcu;
    unsigned interface_count;
    struct policy *_Atomic policy;
    struct network *_Atomic network;
    /* Goes up with each change that could alter the path to an address. */
    _Atomic uint32_t paths_version;
    struct table bindings;
    /* No binding has had a smaller max-size, so a response within it needs no look-up. */
    _Atomic uint32_t least_max_size;
    struct contacts contacts;
    struct table moves; /* api_move by its key */
    _Atomic uint32_t move_count;
    uint32_t most_moves;
    struct table names; /* name_pool by digest_name() */
    struct servers servers;
    ticks_t servers_swept;
    struct api_trunks *told_trunks; /* the last, which may be for a policy that is yet to come */
    struct pins pins;
    struct number_edits number_edits;
    struct table neighbours;    /* MAC by digest_address() */
    struct cache refusals;      /* of INVITEs inside dialogs, so that their ACKs can be told */
    struct cache target_limits; /* from 413s */
    struct cache indirections;  /* proxy/indirection.c */
    struct cache path_mtus;     /* from ICMP */
    struct tunnels tunnels;
    struct source_rates rates;
};

struct tables *tables_create(const struct api_setup *setup);
void tables_free(struct tables *tables);
/* Applies a record that changes a table. Returns what is wrong with it, or NULL. */
const char *tables_update(struct tables *tables, const struct api_record *record, ticks_t now);
/* Control is about to tell everything again: API_SYNCED will remove what it has not told. */
void tables_begin_sync(struct tables *tables);
