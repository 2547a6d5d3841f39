/* Plays the messages of a mix one at a time through the real worker, and keeps their frames. */
#pragma once

#include "bench/mix.h"

struct recorder {
    const struct traffic *traffic;
    struct mix_size size;
    GRand *random;
    GString *result;     /* the last message that the worker sent */
    struct endpoint led; /* and where to */
    size_t bytes;
    GStringChunk *arena; /* of the frames, which would leave the heap in splinters */
};

/* What sets one mix apart from another. */
struct traffic {
    unsigned steps; /* of a call. The last two are its BYE and the answer */
    /* How many calls begin between a call's INVITE and each of its steps before those. */
    const unsigned *delays;
    unsigned vlans, mtu;
    const char *access, *core; /* keys for each interface */
    void (*put_routes)(GString *top, struct mix_size size);
    void (*bind)(unsigned number);
    void (*record_call)(struct recorder *recorder, struct mix_frame *steps);
    struct mix_frame (*record_oversized)(struct recorder *recorder); /* may be NULL */
};

extern const struct traffic phones_traffic, ims_traffic;

/*
 * Plays a message, which it takes, and checks that one sound message with this status reaches `to`.
 * If that has no port, any peer on its side will do.
 */
struct mix_frame record(struct recorder *recorder, GString *message, struct endpoint from,
                        struct endpoint to, unsigned status);
