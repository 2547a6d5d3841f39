/* Letters to an event loop, from any thread. They are read in order, many to one wake-up. */
#pragma once

#include <glib.h>
#include <pthread.h>
#include <stdatomic.h>

#include "control/base/timer.h"
#include "dataplane/sip/str.h"

/* `text` is padded, and lasts until `after` has returned. */
typedef void letter_fn(void *subject, struct str text);

struct mailbox {
    pthread_mutex_t lock;
    GByteArray *letters, *spare;
    _Atomic size_t size; /* of those that are yet to be read */
    struct event *has_letters;
    deferred_fn *after;
    void *argument;
};

/* `after` is called each time that all have been read. */
void mailbox_init(struct mailbox *mailbox, struct event_base *base, deferred_fn *after,
                  void *argument);
void mailbox_clear(struct mailbox *mailbox);
/* `read` will be called on the loop's thread, with a copy of `text`. */
void mailbox_post(struct mailbox *mailbox, letter_fn *read, void *subject, struct str text);
/* The loop does this by itself, while it runs. */
void mailbox_read(struct mailbox *mailbox);
