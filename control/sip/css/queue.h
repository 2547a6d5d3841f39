/*
 * When each pending delivery is tried again. Targets take turns, and all that are sent from here
 * hold a quarter of `limits.transactions` at most, so that calls find room.
 */
#pragma once

#include "control/config/runtime.h"

struct queue_uses {
    const struct runtime *runtime;
    /* How many may begin just now. */
    unsigned (*room)(void *owner);
    /* Takes an array of int64_t. Each counts as being sent until queue_retry() or queue_remove().
     */
    void (*send)(void *owner, GArray *deliveries);
    void *owner;
};

struct queue *queue_new(const struct queue_uses *uses);
void queue_free(struct queue *queue);

/* These two do nothing for one that it has. `target` is the same for all that go to one place. */
void queue_add(struct queue *queue, int64_t delivery, uint64_t target);
/* For one whose first try is under way. */
void queue_add_sent(struct queue *queue, int64_t delivery, uint64_t target);
/* It waits, twice as long each time, and is then sent in its turn. */
void queue_retry(struct queue *queue, int64_t delivery);
void queue_remove(struct queue *queue, int64_t delivery);
void queue_retarget(struct queue *queue, int64_t delivery, uint64_t target);
/* The target has shown a sign of life, so what is for it need wait no longer. */
void queue_wake(struct queue *queue, uint64_t target);
/* Whether any is due, and waits for its turn. */
bool queue_is_crowded(const struct queue *queue);
