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

struct state_machine_events {
    /* Send the request or, on a server, the last response. It must not touch the machine. */
    deferred_fn *transmit;
    /* Timer B, F or H fired, and the machine has ended. */
    deferred_fn *timed_out;
};

struct state_machines {
    osip_t *osip;
    struct event_base *base;
    uint32_t timeout; /* 64*T1, in seconds */
};

/* Lives inside its owner. Start with zeros. */
struct state_machine {
    const struct state_machines *machines;
    const struct state_machine_events *events;
    void *owner;
    osip_transaction_t *state;
    struct timer timer;
    bool reliable;
};

/* It also sets up libosip2's parser, for the whole process. */
void state_machines_init(struct state_machines *machines, struct event_base *base,
                         uint32_t timeout);
void state_machines_destroy(struct state_machines *machines);

/* A client sends its request now; a server has just received its own. */
void state_machine_start(struct state_machine *machine, const struct state_machines *machines,
                         osip_fsm_type_t type, bool reliable,
                         const struct state_machine_events *events, void *owner);
void state_machine_stop(struct state_machine *machine);
/* A client has received this status, or a server is to send it. */
void state_machine_response(struct state_machine *machine, unsigned status);
/* A server has received its request again, or the ACK. */
void state_machine_request(struct state_machine *machine, bool ack);

static inline bool state_machine_runs(const struct state_machine *machine)
{
    return machine->state;
}
