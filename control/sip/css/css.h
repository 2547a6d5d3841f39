/* The content storage server: a store with its own thread, which also serves HTTP. */
#pragma once

#include "control/link/pair.h"
#include "control/sip/css/wrap.h"
#include "control/sip/message.h"
#include "control/store/store.h"

/* A delivery's status, where it is no SIP status. */
#define DELIVERY_PENDING 0
#define DELIVERY_UNKNOWN (-1) /* control restarted while the sender itself awaited the answer */

struct css {
    struct runtime *runtime;
    struct link *link;
    /* Which deliveries are this node's to make. */
    const struct pair *pair;
    const struct mirror *mirror;
    /* Takes and sends a request that had a 202, unless `is_busy`. transactions_new() sets them. */
    void (*deliver)(void *sender, struct message *request, int64_t delivery);
    bool (*is_busy)(const void *sender);
    void *sender;
    struct store store; /* its tally is the bytes stored */
    struct http *http;
    struct timer expiry;
    GHashTable *retries;      /* by delivery, for each that this process is sending */
    unsigned queued_requests; /* that wait for their bodies to be stored */
    size_t queued_bytes;
    bool resumed;
    unsigned rounds; /* of the replica, when it last looked for what to resume */
};

extern const struct store_format css_format;

enum css_result {
    CSS_STORED,
    CSS_KNOWN, /* it is a retransmission of what was stored before */
    CSS_REFUSED,
};

typedef void css_stored_fn(void *argument, struct css *css, enum css_result result,
                           int64_t delivery);

struct css *css_new(const struct store_home *home, struct link *link, const struct pair *pair,
                    const struct mirror *mirror, char **error);
/* Its store must have stopped. */
void css_free(struct css *css);

/* Takes `wrapped`, which was made of `original`. `stored` is called once it is on disk, or not. */
void css_store(struct css *css, struct wrapped *wrapped, const struct sip_flow *source,
               uint32_t binding, css_stored_fn *stored, void *argument);
void css_note_outcome(struct css *css, int64_t delivery, unsigned status);
/* Sends what got a 202, has had no answer, is this node's to send, and is not being sent. */
void css_resume(struct css *css);
void css_note_sending(struct css *css, int64_t delivery);
/* Sends it again after a pause that doubles each time, unless its content has expired by then. */
void css_retry(struct css *css, int64_t delivery);
GHashTable *css_retries_new(void);
