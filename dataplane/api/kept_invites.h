/*
 * Tells the workers which CANCELs and ACKs may belong to an INVITE that control keeps. It is two
 * counting Bloom filters in a file that both processes map, so nothing is ever displaced from it. A
 * message that it takes for control's by mistake is given back. Control fills it anew for each
 * dataplane, before that serves.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

#include "dataplane/api/clock.h"

/* With a million INVITEs ringing, one in ten of the other CANCELs goes by way of control. */
#define KEPT_CANCEL_BLOCKS (1U << 17)
#define KEPT_ACK_BLOCKS (1U << 15)
#define KEPT_COUNTERS 48
#define KEPT_STAMPS 4

enum awaited {
    AWAITS_CANCEL,
    AWAITS_ACK, /* to a failure */
};

struct kept_block {
    _Atomic uint8_t counters[KEPT_COUNTERS]; /* only control writes these */
    /* Only workers write these: until then, an INVITE may be on its way to control. */
    _Atomic ticks_t stamps[KEPT_STAMPS];
};

struct kept_invites {
    _Alignas(64) _Atomic bool awaits_acks; /* spares most ACKs the look-up */
    _Alignas(64) uint32_t ack_count;
    _Alignas(64) struct kept_block blocks[KEPT_CANCEL_BLOCKS + KEPT_ACK_BLOCKS];
};

/* `transaction` is as in a report, throughout. These are the dataplane's. NULL with errno set. */
struct kept_invites *kept_invites_create(const char *run_dir);
void kept_invites_note_diverted(struct kept_invites *kept, uint64_t transaction, ticks_t now);
bool kept_invites_may_await(const struct kept_invites *kept, enum awaited what,
                            uint64_t transaction, ticks_t now);

/* And these are control's. It is opened empty; NULL if the dataplane has made none. */
struct kept_invites *kept_invites_open(const char *run_dir);
void kept_invites_set(struct kept_invites *kept, enum awaited what, uint64_t transaction,
                      bool awaits);

void kept_invites_close(struct kept_invites *kept);
