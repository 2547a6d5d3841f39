/*
 * One of libosip2's transaction state machines (RFC 3261 §17), on our loop. It is shown only a
 * skeleton of each message, since it would reprint a real one; its owner sends the real bytes.
 *
 * A machine takes 16 KiB. So it ends as soon as it has nothing more to retransmit or time out,
 * and the owner absorbs what comes after.
 */
#pragma once

#include <sys/time.h>

#include <osip2/osip.h>
#include <stdbool.h>

#include "control/base/timer.h"

struct machine_events {
    /* Send the request or, on a server, the last response. It must not touch the machine. */
    deferred_fn *transmit;
    /* Timer B, F or H fired, and the machine has ended. */
    deferred_fn *timed_out;
};

struct machines {
    osip_t *osip;
    struct event_base *base;
    uint32_t timeout; /* 64*T1, in seconds */
};

/* Lives inside its owner. Start with zeros. */
struct machine {
    const struct machines *machines;
    const struct machine_events *events;
    void *owner;
    osip_transaction_t *state;
    struct timer timer;
    bool reliable;
};

/* It also sets up libosip2's parser, for the whole process. */
void machines_init(struct machines *machines, struct event_base *base, uint32_t timeout);
void machines_destroy(struct machines *machines);

/* A client sends its request now; a server has just received its own. */
void machine_start(struct machine *machine, const struct machines *machines, osip_fsm_type_t type,
                   bool reliable, const struct machine_events *events, void *owner);
void machine_stop(struct machine *machine);
/* A client has received this status, or a server is to send it. */
void machine_response(struct machine *machine, unsigned status);
/* A server has received its request again, or the ACK. */
void machine_request(struct machine *machine, bool ack);

static inline bool machine_runs(const struct machine *machine)
{
    return machine->state;
}
