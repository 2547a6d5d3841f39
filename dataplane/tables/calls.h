/* One worker's shard of the calls that are tracked. No other thread touches it. */
#pragma once

#include "dataplane/api/channel.h"
#include "dataplane/tables/digest_index.h"
#include "dataplane/tables/memory.h"

#define CALL_LEGS 3
#define CALL_MARKS 10
#define CALL_ID_INLINE 56
#define CALL_ANNEX_MARKS 54
#define CALL_ID_ANNEX 304
#define CALL_ID_LONGEST (CALL_ID_INLINE + CALL_ID_ANNEX + 3) /* that call_put_id() writes */

/* A call's share of one tunnel. */
struct call_leg {
    struct api_tunnel_state share;
    uint16_t tunnel; /* its slot; 0 if the leg is unused */
    bool capped;     /* the share also counts against the source */
};

/* Room that few calls need: for a long Call-ID, or for many forks. */
struct call_annex {
    uint32_t marks[CALL_ANNEX_MARKS];
    char call_id[CALL_ID_ANNEX];
};

struct call {
    uint64_t key; /* of the Call-ID and the caller's tag; 0 if the entry is free */
    uint32_t source;
    uint32_t annex; /* from 1; 0 for none */
    uint32_t confirmed_rate, invite_rate, update_rate;
    ticks_t began; /* 0 if that is not known */
    ticks_t attempt_deadline, bye_deadline, session_deadline;
    struct sdp_rate offer;               /* the latest */
    uint16_t earlier_offer[SDP_STREAMS]; /* the rates that the one before stated, or 0 */
    uint8_t mark_count;
    bool was_offerless : 1;
    bool offerless : 1;     /* its latest INVITE had no SDP */
    bool awaits_answer : 1; /* a response made the offer, so a PRACK or the ACK has the answer */
    bool adopted : 1;       /* it is counted from a 2xx whose INVITE was not seen */
    bool unproved : 1;      /* and that came from a phone, which may have made it up */
    bool only_updated : 1;  /* no INVITE is known to have succeeded, only an UPDATE */
    bool saved : 1;         /* the journal or the store has it, and must be told of its end */
    bool has_path : 1;      /* control keeps one for it, and is told of each change */
    uint16_t call_id_len;
    struct call_leg legs[CALL_LEGS];
    uint32_t marks[CALL_MARKS]; /* attempts and dialogs; see proxy/call_marks.h */
    char call_id[CALL_ID_INLINE];
};

/* Hands out the indexes of an array, the most recently freed first, as it is still in cache. */
struct index_pool {
    uint32_t *free;
    uint32_t free_count, high_water, capacity;
};

struct calls {
    struct digest_index index;
    struct call *entries;
    ticks_t *deadlines; /* beside the entries, so that a sweep reads little; 0 where free */
    struct call_annex *annexes;
    struct index_pool entry_pool, annex_pool;
    /* A trace of the dialogs that have ended lately. Each displaces whichever had its place. */
    uint32_t *ended;
    _Atomic uint32_t count;
};

bool calls_init(struct calls *calls, uint32_t capacity);
void calls_destroy(struct calls *calls);
/* `key` must not be there already. NULL if the table is full. */
struct call *calls_add(struct calls *calls, uint64_t key, struct str call_id, ticks_t began);
void calls_remove(struct calls *calls, struct call *call);
/* Makes room for one more mark. */
bool call_grow_marks(struct calls *calls, struct call *call);
/* A Call-ID too long to keep ends in "...". */
void call_put_id(const struct calls *calls, const struct call *call, struct writer *out);

static inline struct call *calls_find(const struct calls *calls, uint64_t key)
{
    return digest_index_find(&calls->index, key);
}

/* The call that most likely has the key, or NULL. It is not read, but asked for from memory. */
static inline struct call *calls_fetch(const struct calls *calls, uint64_t key)
{
    struct call *call = digest_index_fetch(&calls->index, key, sizeof(*call));

    if (call)
        __builtin_prefetch(&calls->deadlines[call - calls->entries]);
    return call;
}

/* `dialog` is a digest. */
static inline uint32_t *calls_ended_slot(const struct calls *calls, uint64_t dialog)
{
    return &calls->ended[(uint32_t)dialog * (uint64_t)calls->entry_pool.capacity >> 32];
}

static inline void calls_note_ended(struct calls *calls, uint64_t dialog)
{
    *calls_ended_slot(calls, dialog) = (uint32_t)(dialog >> 32) | 1;
}

static inline bool calls_has_ended(const struct calls *calls, uint64_t dialog)
{
    return *calls_ended_slot(calls, dialog) == ((uint32_t)(dialog >> 32) | 1);
}

static inline ticks_t *call_deadline(const struct calls *calls, const struct call *call)
{
    return &calls->deadlines[call - calls->entries];
}

static inline uint32_t *call_mark(const struct calls *calls, struct call *call, unsigned index)
{
    if (__builtin_expect(index < CALL_MARKS, 1))
        return &call->marks[index];
    return &calls->annexes[call->annex - 1].marks[index - CALL_MARKS];
}
