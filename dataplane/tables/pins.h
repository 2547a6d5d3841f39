/*
 * Where recent requests went, so that their retransmissions, CANCELs and ACKs can follow them
 * whatever has changed since. Any worker reads and writes it without a lock. It is of fixed size,
 * and a new pin displaces the oldest of its set.
 */
#pragma once

#include <stdatomic.h>

#include "dataplane/tables/number_edits.h"

#define PIN_WAYS 4
#define PIN_WORDS 4

struct pin {
    uint64_t request : 40;     /* a digest of all that must be the same for it to apply */
    uint64_t transaction : 24; /* one of what a response has of that */
    struct ip_addr addr;       /* it went there over UDP, unless it was kept */
    ticks_t made;
    uint16_t port;
    uint16_t edit : NUMBER_EDIT_BITS;
    uint16_t invite : 1;
    uint16_t kept : 1;    /* control has a transaction for it */
    uint16_t watched : 1; /* the server's health is learned from it */
};

_Static_assert(sizeof(struct pin) == PIN_WORDS * sizeof(uint64_t), "a pin is copied as words");

struct pin_set {
    /* The first word has the others XORed in, so a torn entry matches nothing. */
    _Atomic uint64_t entries[PIN_WAYS][PIN_WORDS];
};

struct pins {
    struct pin_set *sets;
    uint32_t count;
};

bool pins_init(struct pins *pins, uint32_t capacity);
void pins_destroy(struct pins *pins);
/* Looks for the pin's `transaction`, and for its `request` unless that is 0, and fills it in. */
bool pins_find(const struct pin_set *set, struct pin *pin);
void pins_add(struct pin_set *set, const struct pin *pin);

/* `key` is a keyed digest. */
static inline struct pin_set *pins_set(const struct pins *pins, uint32_t key)
{
    return &pins->sets[(uint64_t)key * pins->count >> 32];
}

static inline void pins_prefetch(const struct pin_set *set)
{
    for (size_t at = 0; at < sizeof(*set); at += 64)
        __builtin_prefetch((const char *)set + at);
}
