/* A table with a budget of bytes. Past it, the entries that were used longest ago go. */
#pragma once

#include <glib.h>

#include "dataplane/sip/str.h"

/* The first member of whatever is kept. */
struct cache_entry {
    GList link;
    struct str key; /* points into what is kept */
    size_t cost;
};

/* Frees an entry that has left the table. It must not touch the table. */
typedef void cache_release_fn(void *context, void *entry);

struct cache {
    GHashTable *index;
    GQueue by_age;
    size_t cost, budget;
    cache_release_fn *release;
    void *context;
};

void cache_init(struct cache *cache, size_t budget, cache_release_fn *release, void *context);
/* Releases every entry, the oldest first. */
void cache_end(struct cache *cache);
/* NULL if there is none. Finding an entry counts as using it. */
void *cache_find(struct cache *cache, struct str key);
/* The key must be new. */
void cache_add(struct cache *cache, struct cache_entry *entry, struct str key);
void cache_remove(struct cache *cache, struct cache_entry *entry);
/* Sets what an entry costs. Others may have to go for it. */
void cache_charge(struct cache *cache, struct cache_entry *entry, size_t cost);

#define KEY_OF(object) ((struct str){(const char *)&(object), sizeof(object)})
