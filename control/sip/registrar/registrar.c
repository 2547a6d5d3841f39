#include "control/sip/registrar/registrar.h"

#include "control/sip/refusal.h"
#include "dataplane/api/refusals.h"
#include <osipparser2/osip_parser.h>

#include "control/sip/digest/challenges.h"
#include "control/sip/digest/sender.h"
#include "control/sip/registrar/foreign.h"
#include "control/sip/registrar/moves.h"
#include "control/sip/registrar/refreshes.h"
#include "control/sip/registrar/sweep.h"
#include "control/sip/registrar/update.h"
#include "control/sip/registrar/user_import.h"
#include "control/store/redis/replica.h"

/* A loader goes through the bindings, and then the moves. No AOR starts so. */
#define AT_MOVES "move "

struct request_job {
    struct store_job job;
    struct registrar *registrar;
    struct message *request;
    enum verdict verdict;
    bool stands; /* it only read, so no other job's failure undoes it */
    GString *headers;
    GString *reply; /* NULL if the request is to be passed on */
    uint64_t phone;
    int64_t since;  /* when it was queued */
    unsigned ahead; /* how many jobs it found in the store's queue */
    struct digest_check check;
    struct update update;
};

/* A stream may bring a mebibyte in each, so a large one counts as several. */
static unsigned weight_of(const struct message *message)
{
    return 1 + (unsigned)(message->msg.text.len / 8192);
}

static enum verdict take_register(struct request_job *job)
{
    const struct config *config = job->registrar->runtime->config;
    const struct sip_msg *msg = &job->request->msg;
    g_autofree char *aor = canonical_aor(msg->to.uri);
    enum verdict verdict = VERDICT_NONE;
    struct sip_uri to;

    if (!aor || !sip_parse_uri(msg->to.uri, &to))
        return bad_register(job->headers, "To must be a SIP URI with a user");
    if (!config_serves(config, aor_domain(aor))) {
        append_warning(job->headers, "The host in To is not one of this registrar's `domains`");
        return VERDICT_NOT_FOUND;
    }
    job->check.realm = aor_domain(aor);
    job->check.user = to.user;
    if (!config->registrar.open && !job->update.knows_closed &&
        (verdict = digest_check(&job->check, job->headers)))
        return verdict;
    if (!store_can_share(&job->registrar->store)) {
        append_warning(job->headers, verdicts[VERDICT_REDIS_AWAY].meaning);
        return VERDICT_REDIS_AWAY;
    }
    job->update.aor = aor;
    return update_apply(&job->update, job->headers);
}

static void work(struct store_job *generic, struct db *db)
{
    struct request_job *job = (struct request_job *)generic;

    job->verdict = job->request->report.verdict == VERDICT_TO_REGISTRAR
                       ? take_register(job)
                       : sender_check(&job->check, job->headers);
    /* Here, while the request is still in the CPU's cache. */
    unsigned status = verdicts[job->verdict].status;
    g_clear_pointer(&job->reply, text_free);
    if (job->verdict)
        job->reply =
            message_build_reply(job->request, status == 401 && job->check.as_proxy ? 407 : status,
                                text_of(job->headers));
    job->stands = db && !db->error && job->verdict != VERDICT_REGISTERED;
}

/* The credentials go here already, so that the content store never holds them. */
static void pass_on(const struct request_job *job)
{
    const struct message *request = job->request;
    const struct config *config = request->runtime->config;
    const struct sip_field *credentials = &job->check.accepted;
    struct api_submit submit = {.op = API_OP_ARRIVAL,
                                .flow = request->report.source,
                                .flags = API_AUTHENTICATED | API_AGAIN};
    g_autoptr(GString) text = text_copy(request->msg.text);

    g_string_erase(text, credentials->start, credentials->end - credentials->start);
    if (job->check.aor && INTERFACE(config, request->report.source.interface)->asserts_identity &&
        !(request->report.flags & API_TRUSTED)) {
        g_autofree char *line = g_strdup_printf("P-Asserted-Identity: <%s>\r\n", job->check.aor);
        /* In the credentials' place, or above any that the sender has made up. */
        uint16_t claimed = sip_has(&request->msg, SIP_H_P_ASSERTED_IDENTITY)
                               ? request->msg.first[SIP_H_P_ASSERTED_IDENTITY].start
                               : UINT16_MAX;
        g_string_insert(text, MIN(credentials->start, claimed), line);
        submit.flags |= API_ASSERTED;
    }
    link_submit(request->link, &submit, text_of(text));
}

/* Only this thread knows the connections, and only those of this node. */
static bool finds_dead_bindings(struct request_job *job)
{
    GArray *flows = job->update.connections;

    if (job->verdict != VERDICT_BINDINGS_FULL || job->update.knows_closed)
        return false;
    for (guint i = flows->len; i-- > 0;) {
        const struct sip_flow *flow = ITEM(flows, struct sip_flow, i);
        if (!mirror_holds(job->registrar->mirror, &flow->local) ||
            streams_has_connection(job->registrar->streams, flow))
            g_array_remove_index(flows, i);
    }
    job->update.knows_closed = true;
    return flows->len;
}

static void note_refusal(const struct request_job *job)
{
    const struct message *request = job->request;
    g_autofree char *problem =
        job->verdict == VERDICT_BAD_CREDENTIALS
            ? g_strconcat("It was challenged again: ", job->check.problem, NULL)
            : NULL;
    struct sip_msg reply;

    sip_parse(text_of(job->reply), &reply);
    refusal_note(request->runtime,
                 &(struct refusal){job->verdict, reply.status, &request->report.source,
                                   &request->msg,
                                   problem ? str_of(problem) : warning_text(&reply)});
}

static void answer(const struct request_job *job)
{
    struct registrar *registrar = job->registrar;

    if (verdicts[job->verdict].status == 401)
        challenges_note(registrar->challenges, job->request, job->check.other_offer,
                        job->check.problem);
    else
        challenges_note_success(registrar->challenges, job->phone);
    if (!job->verdict) {
        pass_on(job);
        return;
    }
    /* The channel keeps its order, so the workers have the binding before the 200 leaves. */
    registrar->runtime->verdicts[job->verdict]++;
    if (verdict_refuses(job->verdict))
        note_refusal(job);
    message_respond(job->request, text_of(job->reply));
}

static void done(struct store_job *generic, bool committed)
{
    struct request_job *job = (struct request_job *)generic;

    if (committed && finds_dead_bindings(job)) {
        job->stands = false;
        store_submit(&job->registrar->store, generic);
        return;
    }
    job->registrar->queued[job->request->report.class] -= weight_of(job->request);
    intake_note(&job->registrar->intake, job->ahead, g_get_monotonic_time() - job->since);
    if (committed || job->stands)
        answer(job);
    else
        message_refuse(job->request,
                       job->registrar->store.replica ? VERDICT_REDIS_AWAY : VERDICT_STORE_FAILED);
    message_release(job->request);
    g_array_unref(job->update.connections);
    text_free(job->headers);
    text_free(job->reply);
    g_free(job->check.aor);
    g_free(job->request);
    g_free(job);
}

/* One without credentials is only challenged, and so need not wait behind a commit. */
static bool needs_store(const struct message *request)
{
    if (request->report.verdict != VERDICT_TO_REGISTRAR)
        return sip_has(&request->msg, SIP_H_PROXY_AUTHORIZATION);
    return request->runtime->config->registrar.open || sip_has(&request->msg, SIP_H_AUTHORIZATION);
}

static void take_request(struct registrar *registrar, struct message *request)
{
    struct request_job *job = g_new(struct request_job, 1);

    *job = (struct request_job){
        .job = {work, done},
        .registrar = registrar,
        .request = request,
        .headers = g_string_new(NULL),
        .phone = challenges_phone(registrar->challenges, request),
        .check = {&registrar->users, registrar->nonces, request,
                  .other_offer = challenges_was_ignored(registrar->challenges, request)},
        .update = {&registrar->store, request,
                   .connections = g_array_new(FALSE, FALSE, sizeof(struct sip_flow))}};
    message_hold(request);
    if (needs_store(request)) {
        job->since = g_get_monotonic_time();
        job->ahead = registrar->store.queued;
        store_submit(&registrar->store, &job->job);
    } else {
        work(&job->job, NULL);
        done(&job->job, true);
    }
}

struct response_job {
    struct store_job job;
    struct registrar *registrar;
    struct message *response;
};

static void response_work(struct store_job *generic, struct db *db)
{
    struct response_job *job = (struct response_job *)generic;

    (void)db;
    foreign_apply(&job->registrar->store, job->response);
}

/* The phone is registered there, whatever has come of it here. */
static void response_done(struct store_job *generic, bool committed)
{
    g_autofree struct response_job *job = (struct response_job *)generic;

    (void)committed;
    job->registrar->queued[job->response->report.class] -= weight_of(job->response);
    job->registrar->forward(job->registrar->forwarder, job->response);
}

static bool on_divert(void *argument, const struct api_record *record)
{
    struct registrar *registrar = argument;
    const struct api_report *report = record->data;

    if (report->verdict != VERDICT_TO_REGISTRAR && report->verdict != VERDICT_TO_AUTHENTICATOR)
        return false;
    struct message *message = message_of(registrar->runtime, registrar->link, record);
    struct response_job job = {{response_work, response_done}, registrar, message};
    if (!message)
        return true;
    registrar->queued[report->class] += weight_of(message);
    if (message->msg.is_request)
        take_request(registrar, message);
    else
        store_submit(&registrar->store, g_memdup2(&job, sizeof(job)));
    return true;
}

uint32_t registrar_full_classes(const struct registrar *registrar)
{
    const unsigned *queued = registrar->queued;
    unsigned registers = queued[API_CLASS_CHALLENGE] + queued[API_CLASS_REGISTER];
    unsigned enough = intake_enough(&registrar->intake);

    /* New registrations stop first, so that those which were challenged can finish. */
    return (registers >= enough) << API_CLASS_CHALLENGE |
           (registers >= enough * 3 / 2) << API_CLASS_REGISTER |
           (queued[API_CLASS_AUTHENTICATE] >= enough) << API_CLASS_AUTHENTICATE;
}

struct refusal_job {
    struct store_job job;
    struct registrar *registrar;
    char *aors[2];
    uint32_t binding;
};

static void refusal_work(struct store_job *generic, struct db *db)
{
    struct refusal_job *job = (struct refusal_job *)generic;
    struct store *store = &job->registrar->store;

    (void)db;
    for (size_t i = 0; i < ARRAY_SIZE(job->aors) && store_can_share(store); i++) {
        g_autoptr(GPtrArray) bindings = bindings_load(store, job->aors[i]);
        for (guint k = 0; k < bindings->len; k++) {
            struct binding *binding = bindings->pdata[k];
            if (binding->id != job->binding)
                continue;
            binding->fetches = binding->refused = true;
            bindings_save(store, job->aors[i], binding);
            bindings_tell(store, job->aors[i], bindings);
        }
    }
}

static void refusal_done(struct store_job *generic, bool committed)
{
    struct refusal_job *job = (struct refusal_job *)generic;

    (void)committed;
    g_free(job->aors[0]);
    g_free(job->aors[1]);
    g_free(job);
}

void registrar_note_refusal(struct registrar *registrar, const struct sip_msg *request,
                            uint32_t binding)
{
    struct refusal_job *job = g_new(struct refusal_job, 1);

    /* The Request-URI names the user, except inside a dialog, where To does. */
    *job = (struct refusal_job){
        .job = {refusal_work, refusal_done},
        .registrar = registrar,
        .aors = {canonical_aor(request->uri.text), canonical_aor(request->to.uri)},
        .binding = binding};
    store_submit(&registrar->store, &job->job);
}

static char *read_page(struct loader *loader, const char *after, struct evbuffer *out)
{
    bool at_moves = after && g_str_has_prefix(after, AT_MOVES);
    char *aor = at_moves ? NULL : bindings_read_page(loader, after, out);

    if (aor)
        return aor;
    g_autofree char *key =
        moves_read_page(loader->store, at_moves ? after + strlen(AT_MOVES) : NULL, out);
    return key ? g_strconcat(AT_MOVES, key, NULL) : NULL;
}

/* Of whatever the store has committed, at this node or another. */
static void send_records(void *argument, struct evbuffer *records)
{
    struct registrar *registrar = argument;
    size_t size = evbuffer_get_length(records);
    g_autofree char *copy = g_malloc(size);

    evbuffer_copyout(records, copy, size);
    link_send_records(registrar->link, records);
    for (size_t at = 0; registrar->changed && at < size;) {
        const struct api_header *header = (const struct api_header *)(copy + at);
        if (header->type == API_BINDINGS)
            registrar->changed(registrar->watcher, (const struct api_bindings *)(header + 1));
        at += sizeof(*header) + api_padded(header->size);
    }
}

/* libosip2 would print each header that it cannot parse, which anybody can send. */
static void keep_quiet(const char *file, int line, osip_trace_level_t level, const char *format,
                       va_list args)
{
    (void)file;
    (void)line;
    (void)level;
    (void)format;
    (void)args;
}

struct registrar *registrar_new(const struct store_home *home, struct link *link,
                                const struct mirror *mirror, const struct streams *streams,
                                char **error)
{
    struct registrar *registrar = g_new(struct registrar, 1);
    struct store *store = &registrar->store;

    *registrar = (struct registrar){home->runtime, link, mirror, streams};
    if (!shared_store_open(store, home, &registrar_format, error)) {
        g_free(registrar);
        return NULL;
    }
    osip_trace_initialize_func(TRACE_LEVEL0, keep_quiet);
    parser_init();
    registrar->users = (struct users){&store->db, user_cache_new(store)};
    registrar->nonces = nonces_new();
    registrar->challenges = challenges_new(link);
    registrar->loader = (struct loader){.store = store, .link = link, .read_page = read_page};
    store->send = send_records;
    store->link = registrar;
    registrar->sweep = sweep_new(registrar);
    registrar->importer = importer_new(store, &registrar->users);
    refreshes_open(store);
    store->tally = db_run(&store->db, db_query(&store->db, "SELECT count(*) FROM bindings", ""));
    if (store->db.error) {
        *error = g_strdup_printf("cannot read %s: %s",
                                 sqlite3_db_filename(store->db.handle, "main"), store->db.error);
        registrar_free(registrar);
        return NULL;
    }
    link_listen(link, API_DIVERT, on_divert, registrar);
    store_start(store);
    return registrar;
}

void registrar_free(struct registrar *registrar)
{
    loader_clear(&registrar->loader);
    sweep_free(registrar->sweep);
    importer_free(registrar->importer);
    user_cache_free(registrar->users.cache);
    nonces_free(registrar->nonces);
    g_free(registrar->challenges);
    refreshes_close(&registrar->store);
    shared_store_close(&registrar->store);
    g_free(registrar);
}
