#include "control/link/link.h"

#include <event2/bufferevent.h>
#include <openssl/rand.h>
#include <poll.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "control/config/compile.h"
#include "control/link/process.h"
#include "control/link/receipts.h"
#include "dataplane/api/log.h"
#include "dataplane/api/run_dir.h"

#define CONNECT_RETRY_MS 10
#define RESTART_PAUSE_MS 1000
#define DRAIN_MS 100
#define BEHIND (16U << 20)
/* So much of what streams have brought may be on its way through the workers. */
#define STREAM_WINDOW (256U << 10)
#define IO_SIZE (256U << 10)
#define WORTH_TELLING (64U << 10)
#define LOOK_AGAIN_MS 2

struct query {
    uint64_t cookie;
    link_answer_fn *answered;
    void *argument;
};

struct link_listener {
    enum api_type type;
    link_listener_fn *take;
    void *argument;
};

struct link {
    struct runtime *runtime;
    struct link_events events;
    GArray *listeners;
    struct api_setup setup;
    struct api_digest_keys digest_keys;
    struct bufferevent *socket;
    struct api_reader reader;
    struct api_intake untold;
    struct receipts receipts;
    struct held_invites held_invites;
    deferred_fn *progressed;
    void *watcher;
    struct timer retry, look_again;
    int pid;
    int watch; /* -1 while no dataplane is known */
    struct event *ended;
    bool ready, serving, has_served;
    bool has_started; /* a dataplane of its own */
    GHashTable *queries;
    uint64_t next_cookie;
};

static void attach(void *argument);

static void disconnect(struct link *link)
{
    GHashTableIter queries;
    struct query *query;

    link->ready = link->serving = false;
    g_clear_pointer(&link->socket, bufferevent_free);
    g_clear_pointer(&link->ended, event_free);
    timer_stop(&link->retry);
    timer_stop(&link->look_again);
    link->untold = (struct api_intake){0};
    g_hash_table_iter_init(&queries, link->queries);
    while (g_hash_table_iter_next(&queries, NULL, (void **)&query)) {
        query->answered(query->argument, NULL);
        g_hash_table_iter_remove(&queries);
    }
}

/* Waits, briefly, until the dataplane has acted on what it was sent. */
void link_flush(struct link *link)
{
    if (!link->serving)
        return;
    struct evbuffer *output = bufferevent_get_output(link->socket);
    struct pollfd room = {bufferevent_getfd(link->socket), POLLOUT};

    evbuffer_unfreeze(output, true);
    while (evbuffer_get_length(output) && poll(&room, 1, DRAIN_MS) > 0 &&
           evbuffer_write(output, room.fd) > 0)
        continue;
    poll(NULL, 0, DRAIN_MS);
}

void link_stop_dataplane(struct link *link)
{
    disconnect(link);
    if (link->watch >= 0)
        process_end(link->watch);
    link->watch = -1;
}

void link_leave_dataplane(struct link *link)
{
    link_flush(link);
    disconnect(link);
}

/*
 * A dataplane of ours that never came up is the operator's to mend; one that did is tried again.
 * So is one that was found, since that may have been on its way out.
 */
static void on_lost(struct link *link, const char *why)
{
    g_autofree char *reason = g_strdup(why);
    bool at_once = link->serving || !link->has_started;

    link_stop_dataplane(link);
    if (!link->has_served && link->has_started) {
        link->events.failed(link->events.owner, reason);
        return;
    }
    log_line("%s; starting it again", reason);
    sd_notify(0, "STATUS=Not serving: the dataplane is being started again");
    timer_start(&link->retry, link->runtime->base, at_once ? CONNECT_RETRY_MS : RESTART_PAUSE_MS,
                attach, link);
}

static void on_ended(evutil_socket_t fd, short what, void *argument)
{
    struct link *link = argument;

    (void)fd;
    (void)what;
    /* While connected, its last words come first, and the socket tells of the end. */
    if (!link->socket)
        on_lost(link, "the dataplane ended as it started");
}

uint32_t link_send_policy(struct link *link, struct api_policy *policy)
{
    policy->serial = (uint32_t)++link->next_cookie;
    policy->digest.keys = link->digest_keys;
    policy->digest.has_keys = true;
    link_send(link, API_POLICY, policy, api_policy_size(policy), STR_NONE);
    return policy->serial;
}

static void on_ready(struct link *link, bool attached)
{
    link->ready = true;
    link->events.ready(link->events.owner, attached);
}

static void on_hello(struct link *link, const struct api_hello *hello)
{
    link->pid = (int)hello->pid;
    if (link->watch < 0)
        link->watch = process_watch(link->pid);
    if (hello->version == API_VERSION && !hello->setup) {
        api_write(bufferevent_get_output(link->socket), API_SETUP, &link->setup,
                  sizeof(link->setup), STR_NONE);
    } else if (hello->version == API_VERSION && hello->setup == api_setup_digest(&link->setup)) {
        log_line("attached to the running dataplane");
        on_ready(link, true);
    } else if (!hello->setup) {
        on_lost(link, "sipweir-dataplane is of another version than sipweir");
    } else {
        log_line("the running dataplane has another version or other settings; replacing it");
        link_stop_dataplane(link);
        timer_start(&link->retry, link->runtime->base, 0, attach, link);
    }
}

static void on_answer(struct link *link, const struct api_record *record)
{
    const struct api_query *answer = API_BODY(record, struct api_query);
    g_autofree struct query *query = NULL;

    if (answer &&
        g_hash_table_steal_extended(link->queries, &answer->cookie, NULL, (void **)&query))
        query->answered(query->argument, record);
}

static void hand_out(const struct link *link, const struct api_record *record)
{
    for (guint i = 0; i < link->listeners->len; i++) {
        const struct link_listener *listener = ITEM(link->listeners, struct link_listener, i);
        if (listener->type == record->type && listener->take(listener->argument, record))
            return;
    }
}

/* Tells the workers how control keeps up with each class of what they divert, if that is news. */
static void tell_intake(void *argument)
{
    struct link *link = argument;
    uint32_t full = link->events.full_classes(link->events.owner);
    bool worth = full != link->untold.full;

    for (enum api_class class = 0; class < API_CLASS_COUNT; class ++)
        worth |= link->untold.read[class] >= WORTH_TELLING;
    if (worth) {
        link->untold.full = full;
        link_send(link, API_INTAKE, &link->untold, sizeof(link->untold), STR_NONE);
        link->untold = (struct api_intake){.full = full};
    }
    if (full && !link->look_again.event)
        timer_start(&link->look_again, link->runtime->base, LOOK_AGAIN_MS, tell_intake, link);
    if (link->progressed)
        link->progressed(link->watcher);
}

static void on_record(struct link *link, const struct api_record *record)
{
    const struct api_report *report = API_BODY(record, struct api_report);

    if (record->type == API_HELLO && API_BODY(record, struct api_hello)) {
        on_hello(link, record->data);
    } else if (record->type == API_FAILED) {
        g_autofree char *why = text_dup((struct str){record->data, record->size});
        on_lost(link, why);
    } else if (record->type == API_READY) {
        on_ready(link, false);
    } else if (record->type == API_SERVING) {
        link->serving = link->has_served = true;
        log_line("serving, with dataplane %d", link->pid);
        sd_notifyf(0, "READY=1\nSTATUS=Serving, with dataplane %d", link->pid);
        link->runtime->verdicts[VERDICT_CONTROL_BUSY] +=
            receipts_replay(&link->receipts, bufferevent_get_output(link->socket));
        link->events.serving(link->events.owner);
    } else if (record->type == API_STATS || record->type == API_CALLS || record->type == API_HELD) {
        on_answer(link, record);
    } else if (record->type == API_CAPTURED || record->type == API_HEALTH ||
               record->type == API_NEED) {
        hand_out(link, record);
    } else if (record->type == API_CHALLENGED) {
        link->untold.read[API_CLASS_CHALLENGE] += (uint32_t)record->size;
        hand_out(link, record);
    } else if (record->type == API_RECEIPT && API_BODY(record, uint64_t)) {
        receipts_settle(&link->receipts, *API_BODY(record, uint64_t));
    } else if (report) {
        if (report->class < API_CLASS_COUNT && api_policed_as(report))
            link->untold.read[report->class] += (uint32_t)record->size;
        receipts_settle(&link->receipts, report->receipt);
        hand_out(link, record);
    }
}

static void on_readable(struct bufferevent *socket, void *argument)
{
    struct link *link = argument;
    struct api_record record;
    enum api_read result = API_READ_RECORD;

    api_fill(socket);
    while (link->socket == socket &&
           (result = api_read(&link->reader, bufferevent_get_input(socket), &record)) ==
               API_READ_RECORD)
        on_record(link, &record);
    if (result == API_READ_BROKEN)
        on_lost(link, "the dataplane sent a broken record");
    else if (link->serving)
        tell_intake(link);
}

static void on_closed(struct bufferevent *socket, short what, void *link)
{
    (void)socket;
    (void)what;
    on_lost(link, "the dataplane ended");
}

static void attach(void *argument)
{
    struct link *link = argument;
    struct event_base *base = link->runtime->base;
    const char *run_dir = link->runtime->config->run_dir.text;
    g_autofree char *error = NULL;

    int fd = run_dir_connect(run_dir, API_SOCKET);
    if (fd >= 0) {
        evutil_make_socket_nonblocking(fd);
        link->socket = bufferevent_socket_new(base, fd, BEV_OPT_CLOSE_ON_FREE);
        bufferevent_setcb(link->socket, on_readable, NULL, on_closed, link);
        bufferevent_set_max_single_write(link->socket, IO_SIZE);
        bufferevent_enable(link->socket, EV_READ);
        return;
    }
    if (link->watch < 0) {
        link->events.starting(link->events.owner);
        int pid = process_start(run_dir, &error);
        link->has_started = true;
        if (pid < 0 || (link->watch = process_watch(pid)) < 0) {
            on_lost(link, error ? error : "the dataplane cannot be watched: Linux 5.4 is needed");
            return;
        }
        link->ended = event_new(base, link->watch, EV_READ, on_ended, link);
        event_add(link->ended, NULL);
    }
    timer_start(&link->retry, base, CONNECT_RETRY_MS, attach, link);
}

struct link *link_new(struct runtime *runtime, const uint8_t secret[API_SECRET_SIZE],
                      const struct link_events *events)
{
    struct link *link = g_new0(struct link, 1);

    link->runtime = runtime;
    link->events = *events;
    link->listeners = g_array_new(FALSE, FALSE, sizeof(struct link_listener));
    link->watch = -1;
    receipts_init(&link->receipts);
    held_invites_init(&link->held_invites, &link->receipts);
    link->queries = g_hash_table_new_full(g_int64_hash, g_int64_equal, NULL, g_free);
    /* An answer meant for an earlier control process must match nothing here. */
    link->next_cookie = (uint64_t)g_random_int() << 32;
    if (RAND_bytes((uint8_t *)&link->digest_keys, sizeof(link->digest_keys)) != 1)
        g_error("the system gives no random bytes");
    config_compile_setup(runtime->config, secret, &link->setup);
    timer_start(&link->retry, runtime->base, 0, attach, link);
    return link;
}

void link_free(struct link *link)
{
    disconnect(link);
    g_hash_table_unref(link->queries);
    g_array_unref(link->listeners);
    api_reader_free(&link->reader);
    held_invites_clear(&link->held_invites);
    receipts_clear(&link->receipts);
    g_free(link);
}

const struct link_events *link_events(const struct link *link)
{
    return &link->events;
}

const struct api_digest_keys *link_digest_keys(const struct link *link)
{
    return &link->digest_keys;
}

void link_listen(struct link *link, enum api_type type, link_listener_fn *take, void *argument)
{
    g_array_append_val(link->listeners, ((struct link_listener){type, take, argument}));
}

int link_serving_pid(const struct link *link)
{
    return link->serving ? link->pid : 0;
}

bool link_is_behind(const struct link *link)
{
    return link->socket && evbuffer_get_length(bufferevent_get_output(link->socket)) > BEHIND;
}

bool link_has_room(const struct link *link, enum api_class class)
{
    return link->serving && link->receipts.bytes < STREAM_WINDOW &&
           !(link->untold.full >> class & 1);
}

const struct receipts *link_receipts(const struct link *link)
{
    return &link->receipts;
}

struct held_invites *link_held_invites(struct link *link)
{
    return &link->held_invites;
}

void link_on_progress(struct link *link, deferred_fn *progressed, void *watcher)
{
    link->progressed = progressed;
    link->watcher = watcher;
}

void link_send(struct link *link, enum api_type type, const void *body, size_t size,
               struct str text)
{
    if (link->ready)
        api_write(bufferevent_get_output(link->socket), type, body, size, text);
}

void link_send_records(void *argument, struct evbuffer *records)
{
    struct link *link = argument;

    if (link->ready)
        bufferevent_write_buffer(link->socket, records);
    evbuffer_drain(records, evbuffer_get_length(records));
}

void link_submit(struct link *link, const struct api_submit *submit, struct str message)
{
    if (submit->flow.transport != SIP_UDP &&
        (submit->op == API_OP_ARRIVAL || submit->op == API_OP_RESPOND))
        receipts_add(&link->receipts, submit, message,
                     link->serving ? bufferevent_get_output(link->socket) : NULL);
    else if (link->serving)
        link_send(link, API_SUBMIT, submit, sizeof(*submit), message);
}

void link_ask(struct link *link, enum api_type type, struct api_query *query, size_t size,
              struct str text, link_answer_fn *answered, void *argument)
{
    if (!link->serving) {
        answered(argument, NULL);
        return;
    }
    struct query *pending = g_new(struct query, 1);
    *pending = (struct query){query->cookie = ++link->next_cookie, answered, argument};
    g_hash_table_insert(link->queries, &pending->cookie, pending);
    link_send(link, type, query, size, text);
}

void link_query(struct link *link, enum api_type type, struct api_query query,
                link_answer_fn *answered, void *argument)
{
    link_ask(link, type, &query, sizeof(query), STR_NONE, answered, argument);
}
