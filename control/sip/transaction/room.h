/*
 * The bounds on transactions: their number, and every byte that they and the relays hold. The last
 * of each is kept for those who have not filled it.
 */
#pragma once

#include "control/base/holders.h"
#include "control/config/runtime.h"

/* What malloc() takes beside a block; and that with a place in a hash table. */
#define BLOCK_OVERHEAD 20
#define RECORD_OVERHEAD 48
/* What libevent holds for a timer that runs. */
#define TIMER_FOOTPRINT (event_get_struct_event_size() + sizeof(void *) + BLOCK_OVERHEAD)

struct room {
    const struct runtime *runtime;
    /* Of untrusted senders, and of servers. */
    struct holders bytes[2];
    unsigned active[2];
};

/* What one transaction or relay holds. It lives inside that. */
struct claim {
    struct share share;
    struct holders *side;
};

/* A copy that counts against a claim. */
struct kept_text {
    uint32_t len;
    char bytes[];
};

void room_init(struct room *room, const struct runtime *runtime);
void room_clear(struct room *room);

/* Whether the request may hold `size` bytes, and be one more transaction if it `is_transaction`. */
bool room_admits(const struct room *room, const struct api_report *request, size_t size,
                 bool is_transaction);
uint64_t room_bytes(const struct room *room);
/* Whether more than this many quarters of the bytes are in use. */
bool room_is_above(const struct room *room, unsigned quarters);

void claim_open(struct claim *claim, struct room *room, const struct api_report *request,
                size_t size);
void claim_close(struct claim *claim);
bool claim_may_grow(const struct claim *claim, const struct room *room, size_t size);
/* By `size`, which may be negative. It does not ask for room. */
void claim_grow(struct claim *claim, ssize_t size);
/* In place of what `*slot` had, of which `text` may be a part. With no text, it becomes NULL. */
void claim_keep(struct claim *claim, struct kept_text **slot, struct str text);

static inline struct str kept(const struct kept_text *text)
{
    return text ? (struct str){text->bytes, text->len} : STR_NONE;
}
