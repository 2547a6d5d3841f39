/*
 * The requests that control keeps: forks, streams, pacing and indirection. It decides nothing of
 * where they go or whether they fit: each branch asks the dataplane.
 */
#pragma once

#include "control/sip/message.h"
#include "control/sip/transaction/path_offer.h"

struct transaction_uses {
    struct runtime *runtime;
    struct link *link;
    const uint8_t *secret;
    struct streams *streams;
    struct resolver *resolver;
    struct registrar *registrar;
    struct css *css; /* NULL unless this node stores content */
    /* Told of each request that goes on a stream, which no worker sees leave. */
    void (*sent)(void *watcher, const struct sip_flow *to, uint32_t limit, struct str text);
    void *watcher;
    struct health *health; /* may be NULL */
    /* Calls `granted` once: when the call's path has room for its offer, or not. May be NULL. */
    void (*await_path)(void *path_keeper, struct path_offer offer,
                       void (*granted)(void *argument, bool granted), void *argument);
    void *path_keeper;
};

/* It takes every diverted message that no earlier listener of the link has taken. */
struct transactions *transactions_new(const struct transaction_uses *uses);
void transactions_free(struct transactions *transactions);
/* A dataplane is ready: tells it which INVITEs are kept. */
bool transactions_tell_workers(struct transactions *transactions, char **error);
/* A dataplane has come up: asks it what the last one left unanswered. */
void transactions_resume(struct transactions *transactions);
/* The bit of API_CLASS_OVERSIZED, if enough of those wait. */
uint32_t transactions_full_classes(const struct transactions *transactions);

struct transactions_usage {
    uint64_t active, relays;
    uint64_t bytes; /* with those that linger */
};

struct transactions_usage transactions_usage(const struct transactions *transactions);
