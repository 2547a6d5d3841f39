/* Tells a dataplane all that a store has, a page at a time, so that other jobs run meanwhile. */
#pragma once

#include "control/link/link.h"
#include "control/store/store.h"

/* Start with zeros, and set what comes before `pause`. */
struct loader {
    struct store_job job;
    struct store *store;
    struct link *link;
    /*
     * On the store's thread. Writes the channel's records for what follows `after`, which is NULL
     * at first. Returns where the next page starts, or NULL at the end.
     */
    char *(*read_page)(struct loader *loader, const char *after, struct evbuffer *out);
    void (*loaded)(struct loader *loader); /* may be NULL */

    struct timer pause;
    bool busy; /* from a restart until it has loaded all */
    bool running, stale;
    /* The store's thread has these while `running`. */
    char *after;
    struct evbuffer *page;
    bool read;
};

/* Before the store starts. From then on, what its jobs commit goes to the dataplane too. */
void loader_init(struct loader *loader);
void loader_restart(struct loader *loader);
/* The store must have stopped. */
void loader_clear(struct loader *loader);
