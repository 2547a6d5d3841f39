/* A table with a budget of bytes. Past it, the entries that were used longest ago go. */
#pragma once

#include <glib.h>

#include "dataplane/sip/str.h"

/* The first member of whatever is kept. */
struct lru_entry {
    GList link;
    struct str key; /* points into what is kept */
    size_t cost;
};

/* For an entry that has left the table, before that frees it. It must not touch the table. */
typedef void lru_release_fn(void *context, void *entry);

struct lru {
    GHashTable *index;
    GQueue by_age;
    size_t cost, budget;
    lru_release_fn *release; /* may be NULL */
    void *context;
};

void lru_init(struct lru *lru, size_t budget, lru_release_fn *release, void *context);
/* Releases every entry, the oldest first. */
void lru_end(struct lru *lru);
/* NULL if there is none. Finding an entry counts as using it. */
void *lru_find(struct lru *lru, struct str key);
/* Takes the entry, which is from g_malloc(). The key must be new. */
void lru_add(struct lru *lru, struct lru_entry *entry, struct str key);
void lru_remove(struct lru *lru, struct lru_entry *entry);
/* Sets what an entry costs. Others may have to go for it. */
void lru_charge(struct lru *lru, struct lru_entry *entry, size_t cost);

#define KEY_OF(object) ((struct str){(const char *)&(object), sizeof(object)})
