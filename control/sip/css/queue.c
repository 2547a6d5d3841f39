#include "control/sip/css/queue.h"

#include "control/base/list.h"
#include "control/base/timer.h"

#define FIRST_PAUSE_MS 1000U
#define LONGEST_PAUSE_MS 300000U
#define MOST_SENDING 4096U
#define MOST_TO_ONE_TARGET 8U
/* So at most 6,400 begin in a second. */
#define BATCH 64
#define BATCH_INTERVAL_MS 10

struct queue {
    struct queue_uses uses;
    GHashTable *deliveries; /* by `id` */
    GHashTable *targets;    /* by `key` */
    struct list turns;      /* the targets that may be sent one more */
    unsigned sending, due;
    struct timer timer;
    bool runs;
};

struct target {
    uint64_t key;
    struct list turn;
    struct list deliveries;
    GTree *due; /* the oldest first */
    unsigned sending;
};

enum delivery_state {
    ON_FIRST_TRY,
    PAUSED,
    DUE,
    SENDING,
};

struct delivery {
    int64_t id;
    struct queue *queue;
    struct target *target;
    struct list link;
    enum delivery_state state;
    unsigned pause;
    struct timer timer;
};

static unsigned window(const struct queue *queue)
{
    return CLAMP(queue->uses.runtime->config->limits.transactions / 4, 1, MOST_SENDING);
}

static void send_batch(void *argument);

static void run(struct queue *queue)
{
    if (queue->runs || !list_first(&queue->turns) || queue->sending >= window(queue))
        return;
    queue->runs = true;
    timer_start(&queue->timer, queue->uses.runtime->base, BATCH_INTERVAL_MS, send_batch, queue);
}

/* One target that is dead must not take the whole window. */
static void place(struct queue *queue, struct target *target)
{
    if (!g_tree_nnodes(target->due) ||
        target->sending >= CLAMP(window(queue) / 2, 1, MOST_TO_ONE_TARGET))
        list_remove(&target->turn);
    else if (!is_listed(&target->turn))
        list_append(&queue->turns, &target->turn);
}

/* One that is alive frees its place at once, and so goes before those that may be dead. */
static void favour(struct queue *queue, struct target *target)
{
    if (is_listed(&target->turn) && list_first(&queue->turns) != &target->turn)
        list_append(list_first(&queue->turns), &target->turn);
}

static void set_state(struct delivery *delivery, enum delivery_state state)
{
    struct queue *queue = delivery->queue;
    struct target *target = delivery->target;
    int more_sending = (state == SENDING) - (delivery->state == SENDING);

    timer_stop(&delivery->timer);
    if (delivery->state == DUE)
        g_tree_remove(target->due, &delivery->id);
    if (state == DUE)
        g_tree_insert(target->due, &delivery->id, delivery);
    queue->due += (state == DUE) - (delivery->state == DUE);
    queue->sending += more_sending;
    target->sending += more_sending;
    delivery->state = state;
    place(queue, target);
    run(queue);
}

static void send_batch(void *argument)
{
    struct queue *queue = argument;
    GArray *batch = g_array_new(FALSE, FALSE, sizeof(int64_t));
    unsigned most = min_u32(queue->uses.room(queue->uses.owner), BATCH);

    for (struct list *turn; batch->len < most && queue->sending < window(queue) &&
                            (turn = list_first(&queue->turns));) {
        struct target *target = OWNER_OF(turn, struct target, turn);
        struct delivery *delivery = g_tree_node_value(g_tree_node_first(target->due));
        list_remove(turn);
        set_state(delivery, SENDING);
        g_array_append_val(batch, delivery->id);
    }
    queue->runs = false;
    run(queue);
    if (batch->len)
        queue->uses.send(queue->uses.owner, batch);
    else
        g_array_unref(batch);
}

static int oldest_first(const void *a, const void *b)
{
    return (*(const int64_t *)a > *(const int64_t *)b) -
           (*(const int64_t *)a < *(const int64_t *)b);
}

static struct target *target_for(struct queue *queue, uint64_t key)
{
    struct target *target = g_hash_table_lookup(queue->targets, &key);

    if (target)
        return target;
    target = g_new(struct target, 1);
    *target = (struct target){key, .due = g_tree_new(oldest_first)};
    list_init(&target->deliveries);
    g_hash_table_insert(queue->targets, &target->key, target);
    return target;
}

/* NULL if it is there already. */
static struct delivery *add(struct queue *queue, int64_t id, uint64_t target)
{
    if (g_hash_table_contains(queue->deliveries, &id))
        return NULL;
    struct delivery *delivery = g_new(struct delivery, 1);
    *delivery = (struct delivery){id, queue, target_for(queue, target), .pause = FIRST_PAUSE_MS};
    list_append(&delivery->target->deliveries, &delivery->link);
    g_hash_table_insert(queue->deliveries, &delivery->id, delivery);
    return delivery;
}

static void make_due(void *delivery)
{
    set_state(delivery, DUE);
}

void queue_add(struct queue *queue, int64_t delivery, uint64_t target)
{
    struct delivery *added = add(queue, delivery, target);

    if (added)
        make_due(added);
}

void queue_add_sent(struct queue *queue, int64_t delivery, uint64_t target)
{
    add(queue, delivery, target);
}

void queue_retry(struct queue *queue, int64_t delivery)
{
    struct delivery *found = g_hash_table_lookup(queue->deliveries, &delivery);

    if (!found)
        return;
    set_state(found, PAUSED);
    /* By chance a little less, so that those which failed together do not come back together. */
    timer_start(&found->timer, queue->uses.runtime->base,
                (uint64_t)(found->pause * g_random_double_range(0.75, 1)), make_due, found);
    found->pause = MIN(2 * found->pause, LONGEST_PAUSE_MS);
}

void queue_remove(struct queue *queue, int64_t delivery)
{
    struct delivery *found = g_hash_table_lookup(queue->deliveries, &delivery);

    if (!found)
        return;
    struct target *target = found->target;
    set_state(found, PAUSED);
    favour(queue, target);
    list_remove(&found->link);
    g_hash_table_remove(queue->deliveries, &delivery);
    if (!list_first(&target->deliveries))
        g_hash_table_remove(queue->targets, &target->key);
}

void queue_retarget(struct queue *queue, int64_t delivery, uint64_t target)
{
    const struct delivery *found = g_hash_table_lookup(queue->deliveries, &delivery);

    if (!found || found->state != SENDING)
        return;
    queue_remove(queue, delivery);
    set_state(add(queue, delivery, target), SENDING);
}

void queue_wake(struct queue *queue, uint64_t target)
{
    struct target *found = g_hash_table_lookup(queue->targets, &target);

    if (!found)
        return;
    for (struct list *at = found->deliveries.next; at != &found->deliveries; at = at->next) {
        struct delivery *delivery = OWNER_OF(at, struct delivery, link);
        delivery->pause = FIRST_PAUSE_MS;
        if (delivery->state == PAUSED)
            make_due(delivery);
    }
    favour(queue, found);
}

bool queue_is_crowded(const struct queue *queue)
{
    return queue->due;
}

static void delivery_free(void *delivery)
{
    timer_stop(&((struct delivery *)delivery)->timer);
    g_free(delivery);
}

static void target_free(void *target)
{
    g_tree_unref(((struct target *)target)->due);
    g_free(target);
}

struct queue *queue_new(const struct queue_uses *uses)
{
    struct queue *queue = g_new(struct queue, 1);

    *queue = (struct queue){*uses,
                            g_hash_table_new_full(g_int64_hash, g_int64_equal, NULL, delivery_free),
                            g_hash_table_new_full(g_int64_hash, g_int64_equal, NULL, target_free)};
    list_init(&queue->turns);
    return queue;
}

void queue_free(struct queue *queue)
{
    timer_stop(&queue->timer);
    g_hash_table_unref(queue->targets);
    g_hash_table_unref(queue->deliveries);
    g_free(queue);
}
