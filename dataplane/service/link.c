#include "dataplane/service/link.h"

#include <event2/bufferevent.h>
#include <unistd.h>

#include "dataplane/api/log.h"
#include "dataplane/proxy/holds.h"
#include "dataplane/service/port_watch.h"
#include "dataplane/service/stats.h"
#include "dataplane/tables/binding_batch.h"
#include "dataplane/worker/submit.h"

/* Past this, records stay in the workers' pipes, and once those fill, requests get 503. */
#define MAX_UNSENT (256U << 10)
#define IO_SIZE (256U << 10)

static void reply(struct service *service, enum api_type type, const void *body, size_t size,
                  struct str text)
{
    api_write(bufferevent_get_output(service->link), type, body, size, text);
}

static void fail(struct service *service, struct str why)
{
    struct evbuffer *out = bufferevent_get_output(service->link);

    reply(service, API_FAILED, NULL, 0, why);
    evbuffer_unfreeze(out, true);
    evbuffer_write(out, bufferevent_getfd(service->link));
    service_give_up(service);
}

static void set_up(struct service *service, const struct api_setup *setup)
{
    char buffer[1024];
    struct writer error = writer_on(buffer, sizeof(buffer));

    if (service_set_up(service, setup, &error))
        reply(service, API_READY, NULL, 0, STR_NONE);
    else
        fail(service, written(&error));
}

static void pass_to_worker(struct service *service, struct worker *worker,
                           const struct api_record *record)
{
    if (!pipe_has_room(&worker->from_control, record->size, 0)) {
        service->stalled = *record;
        return;
    }
    memcpy(pipe_begin(&worker->from_control, record->size), record->data, record->size);
    pipe_commit(&worker->from_control, record->type, record->size);
    worker_wake(worker);
}

static struct worker *owner_of(const struct service *service, uint64_t call)
{
    return service->shared.workers[call_owner(call, service->setup.worker_count)];
}

static void pass_hold(struct service *service, const struct api_record *record)
{
    struct tables *tables = service->shared.tables;
    struct api_hold *hold = service->reader.buffer; /* where the record lies */
    const struct tunnel *tunnel = tunnels_find(&tables->tunnels, hold->tunnel);

    hold->slot = tunnel ? tunnel->slot : 0;
    uint64_t key = holds_key(&tables->keys, hold, API_TEXT(record, struct api_hold));
    pass_to_worker(service, owner_of(service, key), record);
}

static const char *pass_call(struct service *service, const struct api_record *record)
{
    const struct api_saved_call *call = API_BODY(record, struct api_saved_call);

    if (!call || record->size > SIP_MAX_HEAD || !service->shared.tables->policy)
        return "it is malformed, or comes before the policy";
    struct worker *worker = owner_of(service, call->key);
    if (service->threads_started) {
        pass_to_worker(service, worker, record);
    } else {
        proxy_begin_burst(&worker->proxy, ticks_now(), false);
        submit_restore(worker, record);
    }
    return NULL;
}

static void acknowledge(struct service *service, const struct api_intake *intake)
{
    for (enum api_class class = 0; class < API_CLASS_COUNT; class ++) {
        uint32_t read = min_u32(intake->read[class], service->unread[class]);
        service->unread[class] -= read;
        slow_path_give_back(&service->shared.slow_path, class, read);
    }
    service->shared.slow_path.full = intake->full;
}

static void reset_port(struct service *service, const struct api_record *record)
{
    port_watch_reset(service, API_TEXT(record, struct api_query));
    stats_write(service, record->data, bufferevent_get_output(service->link));
}

/* For what needs running workers. Returns what is wrong with the record, or NULL. */
static const char *take_request(struct service *service, const struct api_record *record)
{
    const struct api_query *query = API_BODY(record, struct api_query);

    if (!service->threads_started)
        return "it comes before the tables";
    if (record->type == API_SUBMIT && submit_is_valid(record, &service->setup))
        pass_to_worker(service, worker_for(&service->shared, API_TEXT(record, struct api_submit)),
                       record);
    else if (api_is_paged(record->type) && query && query->worker < service->setup.worker_count)
        pass_to_worker(service, service->shared.workers[query->worker], record);
    else if (record->type == API_HOLD && record->size > sizeof(struct api_hold) &&
             record->size < SIP_MAX_HEAD)
        pass_hold(service, record);
    else if (record->type == API_NEED && record->size == sizeof(struct api_need))
        pass_to_worker(service, owner_of(service, API_BODY(record, struct api_need)->call), record);
    else if (record->type == API_CAPTURE && API_BODY(record, struct api_filters))
        for (unsigned id = 0; id < service->setup.worker_count && !service->stalled.type; id++)
            pass_to_worker(service, service->shared.workers[id], record);
    else if (record->type == API_INTAKE && API_BODY(record, struct api_intake))
        acknowledge(service, record->data);
    else if (record->type == API_RESET_PORT && query)
        reset_port(service, record);
    else if (record->type == API_GET_STATS && query)
        stats_write(service, query, bufferevent_get_output(service->link));
    else
        return "it is malformed";
    return NULL;
}

static const char *take(struct service *service, const struct api_record *record)
{
    if (record->type == API_SETUP) {
        if (service->has_setup || record->size != sizeof(struct api_setup))
            return "it is malformed or repeated";
        set_up(service, record->data);
        return NULL;
    }
    if (!service->ready)
        return "it comes before the setup";
    if (record->type == API_CALL)
        return pass_call(service, record);
    if ((record->type >= API_SUBMIT && record->type < API_MOVE) || record->type == API_RESET_PORT ||
        record->type == API_NEED || record->type == API_GET_REFUSALS)
        return take_request(service, record);

    const char *problem = tables_update(service->shared.tables, record, ticks_now());
    if (!problem && record->type == API_SYNCED) {
        service->shared.control_present = true;
        if (service_serve(service))
            reply(service, API_SERVING, NULL, 0, STR_NONE);
        else
            fail(service, STR("a CPU in `workers` is not available"));
    }
    return problem;
}

static void take_or_log(struct service *service, const struct api_record *record)
{
    const char *problem = take(service, record);

    if (problem)
        log_line("refused a record of type %d from control: %s", record->type, problem);
}

static void take_batch(struct service *service, struct binding_batch *batch)
{
    if (!batch->count)
        return;
    binding_batch_fetch(batch, service->shared.tables);
    for (unsigned i = 0; i < batch->count; i++)
        take_or_log(service, &batch->records[i]);
    batch->used = batch->count = 0;
}

static void on_readable(struct bufferevent *link, void *argument)
{
    struct service *service = argument;
    struct api_record record = service->stalled;
    enum api_read result = API_READ_RECORD;
    struct binding_batch batch;

    batch.used = batch.count = 0;
    if (!record.type)
        api_fill(link);
    service->stalled.type = 0;
    while (!service->stalled.type && !service->exit_status &&
           (record.type || (result = api_read(&service->reader, bufferevent_get_input(link),
                                              &record)) == API_READ_RECORD)) {
        if (!service->ready || !binding_batch_add(&batch, &record)) {
            take_batch(service, &batch);
            take_or_log(service, &record);
        }
        record.type = 0;
    }
    take_batch(service, &batch);
    if (result == API_READ_BROKEN) {
        link_close(service);
    } else if (service->stalled.type) {
        bufferevent_disable(link, EV_READ);
        event_add(service->retry, &(struct timeval){.tv_usec = 1000});
    } else {
        bufferevent_enable(link, EV_READ);
    }
}

static void on_retry(evutil_socket_t fd, short what, void *argument)
{
    struct service *service = argument;

    (void)fd;
    (void)what;
    on_readable(service->link, service);
}

static void on_writable(struct bufferevent *link, void *service)
{
    (void)link;
    link_drain_workers(service);
}

static void on_closed(struct bufferevent *link, short what, void *argument)
{
    struct service *service = argument;

    (void)link;
    (void)what;
    link_close(service);
    if (service->threads_started)
        log_line("the control process is gone; forwarding goes on");
    else
        event_base_loopbreak(service->base);
}

void link_accept(struct service *service, int fd)
{
    link_close(service);
    service->link = bufferevent_socket_new(service->base, fd, BEV_OPT_CLOSE_ON_FREE);
    service->retry = evtimer_new(service->base, on_retry, service);
    bufferevent_setcb(service->link, on_readable, on_writable, on_closed, service);
    bufferevent_set_max_single_write(service->link, IO_SIZE);
    bufferevent_enable(service->link, EV_READ);

    struct api_hello hello = {API_VERSION, (uint32_t)getpid(), 0};
    if (service->ready) {
        hello.setup = api_setup_digest(&service->setup);
        tables_begin_sync(service->shared.tables);
    }
    reply(service, API_HELLO, &hello, sizeof(hello), STR_NONE);
}

void link_close(struct service *service)
{
    if (!service->link)
        return;
    service->shared.control_present = false;
    bufferevent_free(service->link);
    event_free(service->retry);
    api_reader_free(&service->reader);
    service->link = NULL;
    service->stalled.type = 0;
    link_drain_workers(service);

    struct api_intake all = {0};
    memcpy(all.read, service->unread, sizeof(all.read));
    acknowledge(service, &all);
}

static bool has_room(const struct service *service)
{
    return !service->link ||
           evbuffer_get_length(bufferevent_get_output(service->link)) < MAX_UNSENT;
}

/* Takes one record, if the worker has any. */
static bool drain_one(struct service *service, struct worker *worker)
{
    struct api_record record;

    if (!pipe_peek(&worker->to_control, &record))
        return false;
    enum api_class class = record.type == API_DIVERT || record.type == API_STREAM
                               ? api_policed_as(record.data)
                           : record.type == API_CHALLENGED ? API_CLASS_CHALLENGE
                                                           : API_CLASS_NONE;
    if (class && service->link)
        service->unread[class] += (uint32_t)record.size;
    else if (class)
        slow_path_give_back(&service->shared.slow_path, class, record.size);
    if (record.type == API_LOG)
        log_line("%.*s", (int)record.size, (const char *)record.data);
    else if (service->link)
        reply(service, record.type, record.data, record.size, STR_NONE);
    else if (record.type != API_CHALLENGED && record.type != API_RECEIPT && record.type != API_NEED)
        count(&service->counters, VERDICT_CONTROL_BUSY);
    pipe_pop(&worker->to_control, &record);
    return true;
}

void link_drain_workers(struct service *service)
{
    for (bool more = true; more && has_room(service);) {
        more = false;
        for (unsigned id = 0; id < service->threads_started; id++)
            more |= drain_one(service, service->shared.workers[id]);
    }
}

void link_tell_news(void *argument, const struct api_server *news)
{
    struct service *service = argument;

    if (service->shared.control_present && has_room(service))
        reply(service, API_HEALTH, news, sizeof(*news), STR_NONE);
}
