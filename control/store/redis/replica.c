#include "control/store/redis/replica.h"

#include "control/store/redis/catch_up.h"
#include "control/store/redis/dialer.h"
#include "dataplane/api/log.h"

#define REDIAL_MS 250
/* The bell's wait ends by itself this often, so a longer silence is a dead server. */
#define BELL_WAIT_MS 1000
#define BELL_PATIENCE_SECONDS 3

struct replica {
    struct keyspace keyspace;
    struct dialer dialer;
    struct timer redial;
    char *last_error;
    bool connected, begun;
    _Atomic enum replica_state state;
    _Atomic unsigned rounds;
    _Atomic bool is_writer;
    bool knows_role;
    struct catch_up catch_up;

    char position[STREAM_ID_SIZE]; /* the last entry of the stream that was read */
    /* A second connection, which only waits for the stream to grow. */
    struct redis bell;
    struct event *ringing; /* while it waits */
    bool rung;

    GPtrArray *changed; /* ids, in this transaction */
    bool must_share;
};

static void redial(void *replica)
{
    dialer_start(&((struct replica *)replica)->dialer);
}

static void drop(struct replica *replica, const char *why)
{
    if (g_strcmp0(why, replica->last_error) != 0) {
        log_line("Redis is away for %s: %s", replica->keyspace.name, why);
        g_free(replica->last_error);
        replica->last_error = g_strdup(why);
    }
    g_clear_pointer(&replica->ringing, event_free);
    redis_close(&replica->bell);
    redis_close(&replica->keyspace.redis);
    replica->connected = replica->begun = replica->rung = false;
    replica->state = REPLICA_AWAY;
    timer_start(&replica->redial, replica->keyspace.store->base, REDIAL_MS, redial, replica);
}

/* Also for the first dial, so that it is started from the store's thread. */
static void on_dialed(evutil_socket_t fd, short what, void *argument)
{
    struct replica *replica = argument;

    (void)fd;
    (void)what;
    if (!replica->dialer.thread) {
        redial(replica);
        return;
    }
    dialer_finish(&replica->dialer, &replica->keyspace.redis, &replica->bell);
    if (replica->keyspace.redis.error) {
        drop(replica, replica->keyspace.redis.error);
        return;
    }
    replica->connected = true;
    store_wake(replica->keyspace.store);
}

static void on_bell(evutil_socket_t fd, short what, void *argument)
{
    struct replica *replica = argument;
    g_autoptr(redisReply) entries = what & EV_READ ? redis_read(&replica->bell) : NULL;

    (void)fd;
    g_clear_pointer(&replica->ringing, event_free);
    if (!entries) {
        drop(replica, replica->bell.error ? replica->bell.error : "it does not answer");
        return;
    }
    /* Also when the wait has only run out, since a stream that was emptied rings no bell. */
    replica->rung = true;
    store_wake(replica->keyspace.store);
}

static void wait_for_bell(struct replica *replica)
{
    redisContext *context = replica->bell.context;

    redis_send(&replica->bell, "XREAD COUNT 1 BLOCK %d STREAMS %s %s", BELL_WAIT_MS,
               replica->keyspace.stream, replica->position);
    redisBufferWrite(context, NULL);
    replica->ringing =
        event_new(replica->keyspace.store->base, context->fd, EV_READ, on_bell, replica);
    event_add(replica->ringing, &(struct timeval){.tv_sec = BELL_PATIENCE_SECONDS});
}

static void follow_stream(struct replica *replica)
{
    struct keyspace *keyspace = &replica->keyspace;
    g_autoptr(GPtrArray) ids = ids_new();

    keyspace_list_changed(keyspace, replica->position, ids);
    keyspace_pull(keyspace, ids);
    if (ids->len && !keyspace->redis.error && replica->state == REPLICA_CURRENT)
        catch_up_note_seen(&keyspace->store->db, replica->position);
}

static void begin(struct replica *replica)
{
    g_autoptr(GPtrArray) none = ids_new();

    catch_up_begin(&replica->catch_up, &replica->keyspace);
    /* An entry of its own marks where it starts to follow. */
    keyspace_push(&replica->keyspace, none, false);
    memcpy(replica->position, replica->keyspace.written, sizeof(replica->position));
    replica->begun = true;
    if (!replica->keyspace.redis.error)
        replica->state = REPLICA_CATCHING_UP;
}

static void follow_redis(struct replica *replica)
{
    struct keyspace *keyspace = &replica->keyspace;

    if (!replica->connected)
        return;
    if (!replica->begun)
        begin(replica);
    /* What is owed goes first, or it could be overwritten by what it is to replace. */
    if (replica->rung && replica->catch_up.stage != CATCH_UP_OWED) {
        replica->rung = false;
        follow_stream(replica);
    }
    bool advanced = replica->catch_up.stage != CATCH_UP_DONE &&
                    catch_up_step(&replica->catch_up, keyspace, replica->is_writer);
    if (keyspace->redis.error) {
        drop(replica, keyspace->redis.error);
        return;
    }
    if (!replica->ringing && !replica->rung)
        wait_for_bell(replica);
    if (advanced && replica->catch_up.stage != CATCH_UP_DONE) {
        store_wake(keyspace->store);
    } else if (advanced) {
        replica->state = REPLICA_CURRENT;
        replica->rounds++;
        if (replica->last_error)
            log_line("caught up with %s in Redis", keyspace->name);
        g_clear_pointer(&replica->last_error, g_free);
    }
}

/* If that has failed, the jobs wait for the next transaction, which is without Redis. */
static bool before_jobs(struct replica *replica)
{
    follow_redis(replica);
    return !replica->keyspace.store->db.error || !replica->begun;
}

static void before_commit(struct replica *replica)
{
    struct keyspace *keyspace = &replica->keyspace;
    struct db *db = &keyspace->store->db;

    if (replica->begun && replica->changed->len && !db->error) {
        keyspace_push(keyspace, replica->changed, false);
        if (!keyspace->redis.error && replica->state == REPLICA_CURRENT)
            catch_up_note_seen(db, keyspace->written);
    }
    if (replica->begun && keyspace->redis.error)
        drop(replica, keyspace->redis.error);
    if (!replica->begun && replica->must_share && !db->error)
        db->error = g_strdup("a change is refused, since Redis did not take it");
    else if (!replica->begun)
        catch_up_owe(keyspace, replica->changed);
    g_ptr_array_set_size(replica->changed, 0);
    replica->must_share = false;
}

/* Redis may have what was rolled back, and the copy may have lost what was read. */
static void on_rollback(struct replica *replica)
{
    if (replica->connected)
        drop(replica, "the local copy cannot be written");
}

struct redis *replica_redis(struct replica *replica)
{
    return replica->begun ? &replica->keyspace.redis : NULL;
}

bool store_can_share(const struct store *store)
{
    return !store->replica || store->replica->begun;
}

static void note_change(struct replica *replica, const struct shared_kind *kind, const char *first,
                        const char *second)
{
    g_ptr_array_add(replica->changed, g_strdup_printf("%s:%s %s", kind->name, first, second));
}

void store_share(struct store *store, const struct shared_kind *kind, const char *first,
                 const char *second)
{
    if (!store->replica)
        return;
    note_change(store->replica, kind, first, second);
    store->replica->must_share = true;
}

void store_share_in_time(struct store *store, const struct shared_kind *kind, const char *first)
{
    if (store->replica)
        note_change(store->replica, kind, first, "");
}

enum replica_state replica_state(const struct replica *replica)
{
    return replica->state;
}

unsigned replica_rounds(const struct replica *replica)
{
    return replica->rounds;
}

void replica_set_writer(struct replica *replica, bool is_writer)
{
    replica->is_writer = is_writer;
    if (!replica->knows_role)
        event_active(replica->dialer.done, 0, 0);
    replica->knows_role = true;
}

static void replica_start(struct store *store, const struct store_home *home)
{
    struct replica *replica = g_new0(struct replica, 1);
    const struct config *config = home->runtime->config;

    store->replica = replica;
    store->before_jobs = before_jobs;
    store->before_commit = before_commit;
    store->on_rollback = on_rollback;
    keyspace_init(&replica->keyspace, store, store->format, config);
    replica->changed = ids_new();
    replica->state = REPLICA_CATCHING_UP;
    replica->dialer = (struct dialer){redis_settings_new(config), home->secret,
                                      event_new(store->base, -1, 0, on_dialed, replica)};
    catch_up_prepare(&store->db);
    if (!store->format->is_per_owner)
        replica_set_writer(replica, false);
}

static void replica_free(struct replica *replica)
{
    if (replica->dialer.thread)
        dialer_finish(&replica->dialer, &replica->keyspace.redis, &replica->bell);
    event_free(replica->dialer.done);
    redis_settings_free(replica->dialer.settings);
    timer_stop(&replica->redial);
    g_clear_pointer(&replica->ringing, event_free);
    redis_close(&replica->bell);
    catch_up_clear(&replica->catch_up);
    keyspace_clear(&replica->keyspace);
    g_ptr_array_unref(replica->changed);
    g_free(replica->last_error);
    g_free(replica);
}

bool shared_store_open(struct store *store, const struct store_home *home,
                       const struct store_format *format, char **error)
{
    if (!store_open(store, home, format, error))
        return false;
    if (config_is_shared(home->runtime->config))
        replica_start(store, home);
    if (!store->db.error)
        return true;
    *error = g_strdup_printf("cannot write %s/%s: %s", home->dir, format->db.file, store->db.error);
    shared_store_close(store);
    return false;
}

void shared_store_close(struct store *store)
{
    g_clear_pointer(&store->replica, replica_free);
    store_close(store);
}
