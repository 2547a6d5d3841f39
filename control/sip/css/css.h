/* The content storage server: a store with its own thread, which also serves HTTP. */
#pragma once

#include "control/link/pair.h"
#include "control/sip/css/queue.h"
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
    /* Takes and sends a request that had a 202, if there is `room`. transactions_new() sets them.
     */
    void (*deliver)(void *sender, struct message *request, int64_t delivery);
    unsigned (*room)(const void *sender);
    void *sender;
    struct store store; /* its tally is the bytes stored */
    struct http *http;
    struct timer expiry;
    struct queue *queue;      /* the deliveries that this process is to make */
    unsigned queued_requests; /* that wait for their bodies to be stored */
    size_t queued_bytes;
    bool resumed;
    unsigned rounds; /* of the replica, when it last looked for what to resume */
};

enum {
    SHARED_DELIVERY,
    SHARED_RECIPIENT,
};

extern const struct shared_kind css_kinds[];
extern const struct store_format css_format;

enum css_result {
    CSS_STORED,
    CSS_KNOWN, /* it is a retransmission of what was stored before */
    CSS_REFUSED,
};

/* Whom a request came from, and whom it is for. */
struct css_parties {
    struct sip_flow source;
    bool asserted; /* its first P-Asserted-Identity is ours */
    uint32_t binding;
    struct api_device device;
};

typedef void css_stored_fn(void *argument, struct css *css, enum css_result result,
                           int64_t delivery);

struct css *css_new(const struct store_home *home, struct link *link, const struct pair *pair,
                    const struct mirror *mirror, char **error);
/* Its store must have stopped. */
void css_free(struct css *css);

/*
 * Takes `wrapped`. `stored` is called once it is on disk, or is sure never to be delivered. The
 * caller makes the first try at a delivery, and tells `queue` or css_note_outcome() how that ended.
 */
void css_store(struct css *css, struct wrapped *wrapped, const struct css_parties *parties,
               css_stored_fn *stored, void *argument);
void css_note_outcome(struct css *css, int64_t delivery, unsigned status);
/* For one that is being sent, and was stored with only the id of a binding. */
void css_note_device(struct css *css, int64_t delivery, const struct api_device *device);

/* resume.c. Queues what got a 202, has had no answer, and is this node's to send. */
void css_resume(struct css *css);
struct queue *css_queue_new(struct css *css);
/* What the queue knows a delivery's target by. `uri` is its Request-URI. */
uint64_t css_target(const struct api_device *device, struct str uri);

/* As css_target() has it. */
static inline uint64_t device_name(const struct api_device *device)
{
    return (uint64_t)device->name << 16 | device->number;
}
