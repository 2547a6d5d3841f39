/* Control's end of the channel. It keeps a dataplane running: attaches, starts and restarts. */
#pragma once

#include "control/config/runtime.h"
#include "control/link/held_invites.h"
#include "control/link/receipts.h"

/* `answer` is NULL if the dataplane went away first. */
typedef void link_answer_fn(void *argument, const struct api_record *answer);
/* False if the record is not this listener's, and then the next one is asked. */
typedef bool link_listener_fn(void *argument, const struct api_record *record);

/* What the link tells its owner, and asks it. */
struct link_events {
    void *owner;
    void (*starting)(void *owner);             /* a dataplane is about to be started */
    void (*ready)(void *owner, bool attached); /* it waits to be told its tables */
    void (*loaded)(void *owner);               /* a loader has told it all that a store has */
    void (*serving)(void *owner);
    void (*failed)(void *owner, const char *why);
    uint32_t (*full_classes)(void *owner); /* a bit for each api_class that control has enough of */
};

struct link *link_new(struct runtime *runtime, const uint8_t secret[API_SECRET_SIZE],
                      const struct link_events *events);
const struct link_events *link_events(const struct link *link);
/* Those that it gives the workers with each policy. From any thread. */
const struct api_digest_keys *link_digest_keys(const struct link *link);
/* Listeners are asked in the order in which they came. A report is known to be whole. */
void link_listen(struct link *link, enum api_type type, link_listener_fn *take, void *argument);
/* Blocks for a moment, so that what was submitted is sent. */
void link_flush(struct link *link);
void link_stop_dataplane(struct link *link);
/* It goes on forwarding, for the next control process to attach to. */
void link_leave_dataplane(struct link *link);
void link_free(struct link *link);

/* 0 unless it serves traffic. */
int link_serving_pid(const struct link *link);
/* Whether so much waits to be sent that new work should be refused. */
bool link_is_behind(const struct link *link);
/* Whether a stream's message may be submitted now, if it is likely to come back in this class. */
bool link_has_room(const struct link *link, enum api_class class);
const struct receipts *link_receipts(const struct link *link);
struct held_invites *link_held_invites(struct link *link);
/* One part may be told whenever the room or the receipts may have changed for the better. */
void link_on_progress(struct link *link, deferred_fn *progressed, void *watcher);
/* Dropped while there is no dataplane, which is told everything again when it comes. */
void link_send(struct link *link, enum api_type type, const void *body, size_t size,
               struct str text);
/* Likewise, for records that are ready made. It empties `records`. */
void link_send_records(void *link, struct evbuffer *records);
/*
 * An arrival from a stream, or a response to one, waits for a dataplane and outlives it. Anything
 * else is dropped unless the dataplane serves.
 */
void link_submit(struct link *link, const struct api_submit *submit, struct str message);
/* `answered` is called once, perhaps before this returns. */
void link_query(struct link *link, enum api_type type, struct api_query query,
                link_answer_fn *answered, void *argument);
/* The same, for a structure of `size` bytes that starts with its query. */
void link_ask(struct link *link, enum api_type type, struct api_query *query, size_t size,
              struct str text, link_answer_fn *answered, void *argument);
/* Sends the policy under a new serial, which it returns. */
uint32_t link_send_policy(struct link *link, struct api_policy *policy);
