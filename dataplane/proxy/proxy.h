/*
 * The one proxy: routing, the size rule and admission. A worker has its own, and takes a burst
 * through three stages, so that the tables' cache misses overlap.
 */
#pragma once

#include "dataplane/proxy/state.h"

void proxy_begin_burst(struct proxy *proxy, ticks_t now, bool control_present);
/* Starts on the route of a scanned message, which has its `source`, `submit` and `ids`. */
void proxy_begin(struct proxy *proxy, struct job *job);
/* For a message by itself: scans `text`, reads its ids and begins. */
void proxy_prepare(struct proxy *proxy, struct job *job, struct str text);
/* The worker that must decide on the job, as only a call's owner may admit it. */
unsigned proxy_owner(const struct proxy *proxy, const struct job *job);
/* Finds their users and calls, and verifies the branches of the responses. */
void proxy_look_up(struct proxy *proxy, struct job *const *jobs, unsigned count);
/* Tells the other workers and the tunnels what has been decided. Nothing may leave before that. */
static inline void proxy_publish(struct proxy *proxy)
{
    outbox_flush(&proxy->outbox);
    ledger_post(&proxy->reservations.ledger);
}

/* The action points into the job and the proxy: carry it out before deciding another. */
void proxy_decide(struct proxy *proxy, struct job *job, struct action *action);
