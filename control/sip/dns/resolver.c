#include "control/sip/dns/resolver.h"

#include "control/sip/message.h"

#define MAX_WAITING 4096
#define MAX_WAITING_BYTES (32U << 20)
/* Also how long a name that does not resolve is not asked about again. */
#define SHORTEST_TTL 5
#define QUERY_TIMEOUT_MS 1000
#define QUERY_TRIES 2

struct waiter {
    deferred_fn *resolved;
    void *argument;
};

struct entry {
    struct resolver *resolver;
    char *key;
    struct api_name name;
    GArray *waiters;
};

struct resolver {
    struct runtime *runtime;
    struct link *link;
    ares_channel channel;
    GHashTable *sockets; /* an event for each of c-ares's */
    GHashTable *entries; /* those being asked about */
    resolver_answer_fn *answered;
    void *listener;
    struct timer timeout;
    unsigned waiting;
    size_t waiting_bytes; /* of diverted messages */
    bool closing;
};

char *resolver_key(const struct api_name *name)
{
    return g_strdup_printf("%.*s,%u,%u", (int)sizeof(name->host), name->host, name->port,
                           name->transport);
}

static void entry_free(void *argument)
{
    struct entry *entry = argument;

    g_free(entry->key);
    g_free(entry);
}

static void on_result(void *argument, const struct lookup_result *result)
{
    struct entry *entry = argument;
    struct resolver *resolver = entry->resolver;
    g_autoptr(GArray) waiters = g_steal_pointer(&entry->waiters);
    uint32_t ttl = result->count ? MAX(result->ttl, SHORTEST_TTL) : SHORTEST_TTL;

    entry->name.expires = ticks_after(ticks_now(), ttl);
    link_send(
        resolver->link, API_NAME, &entry->name, sizeof(entry->name),
        (struct str){(const char *)result->servers, result->count * sizeof(result->servers[0])});
    if (resolver->answered && !resolver->closing)
        resolver->answered(resolver->listener, &entry->name, result);
    g_hash_table_remove(resolver->entries, entry->key);
    resolver->waiting -= waiters->len;
    for (guint i = 0; i < waiters->len; i++) {
        const struct waiter *waiter = ITEM(waiters, struct waiter, i);
        if (resolver->closing)
            waiter->resolved(waiter->argument);
        else
            post(resolver->runtime->base, waiter->resolved, waiter->argument);
    }
}

static void on_timeout(void *argument);

static void arm(struct resolver *resolver)
{
    struct timeval wait;

    if (ares_timeout(resolver->channel, NULL, &wait))
        timer_start(&resolver->timeout, resolver->runtime->base,
                    (uint64_t)wait.tv_sec * 1000 + (uint64_t)wait.tv_usec / 1000 + 1, on_timeout,
                    resolver);
}

static void on_socket(evutil_socket_t fd, short what, void *argument)
{
    struct resolver *resolver = argument;

    ares_process_fd(resolver->channel, what & EV_READ ? fd : ARES_SOCKET_BAD,
                    what & EV_WRITE ? fd : ARES_SOCKET_BAD);
    arm(resolver);
}

static void on_timeout(void *argument)
{
    on_socket(ARES_SOCKET_BAD, 0, argument);
}

static void on_socket_state(void *argument, ares_socket_t fd, int readable, int writable)
{
    struct resolver *resolver = argument;

    g_hash_table_remove(resolver->sockets, &fd);
    if (!readable && !writable)
        return;
    short what = (short)(EV_PERSIST | (readable ? EV_READ : 0) | (writable ? EV_WRITE : 0));
    struct event *event = event_new(resolver->runtime->base, fd, what, on_socket, resolver);
    event_add(event, NULL);
    g_hash_table_insert(resolver->sockets, g_memdup2(&fd, sizeof(fd)), event);
}

static int set_servers(struct resolver *resolver, GArray *servers)
{
    g_autoptr(GString) list = g_string_new(NULL);
    char text[IP_TEXT_SIZE];

    for (guint i = 0; i < servers->len; i++) {
        struct endpoint server;
        parse_endpoint(TEXT_AT(servers, i), 53, &server);
        g_string_append_printf(list, "%s%s:%u", i ? "," : "", ip_format_host(&server.addr, text).p,
                               server.port);
    }
    return list->len ? ares_set_servers_ports_csv(resolver->channel, list->str) : ARES_SUCCESS;
}

struct parked {
    struct resolver *resolver;
    struct message *message;
};

static void resubmit(void *argument)
{
    g_autofree struct parked *parked = argument;

    parked->resolver->waiting_bytes -= parked->message->msg.text.len;
    message_resubmit(parked->message, API_RESOLVED);
    message_release(parked->message);
    g_free(parked->message);
}

static bool on_divert(void *argument, const struct api_record *record)
{
    struct resolver *resolver = argument;
    const struct api_report *report = record->data;

    if (report->verdict != VERDICT_TO_RESOLVER)
        return false;
    struct message *message = message_of(resolver->runtime, resolver->link, record);
    if (!message)
        return true;
    struct parked *parked = g_memdup2(&(struct parked){resolver, message}, sizeof(*parked));
    size_t size = message->msg.text.len;
    resolver->waiting_bytes += size;
    if (resolver->waiting_bytes > MAX_WAITING_BYTES ||
        !resolver_ask(resolver, &message->report.name, resubmit, parked)) {
        resolver->waiting_bytes -= size;
        message_refuse(message, VERDICT_CONTROL_BUSY);
        g_free(message);
        g_free(parked);
    } else {
        message_hold(message);
    }
    return true;
}

struct resolver *resolver_new(struct runtime *runtime, struct link *link, char **error)
{
    struct resolver *resolver = g_new0(struct resolver, 1);
    struct ares_options options = {.flags = ARES_FLAG_NOSEARCH | ARES_FLAG_NOALIASES,
                                   .timeout = QUERY_TIMEOUT_MS,
                                   .tries = QUERY_TRIES,
                                   .sock_state_cb = on_socket_state,
                                   .sock_state_cb_data = resolver};

    resolver->runtime = runtime;
    resolver->link = link;
    link_listen(link, API_DIVERT, on_divert, resolver);
    resolver->sockets =
        g_hash_table_new_full(g_int_hash, g_int_equal, g_free, (GDestroyNotify)event_free);
    resolver->entries = g_hash_table_new_full(g_str_hash, g_str_equal, NULL, entry_free);
    int status = ares_init_options(&resolver->channel, &options,
                                   ARES_OPT_FLAGS | ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES |
                                       ARES_OPT_SOCK_STATE_CB | ARES_OPT_DOMAINS);
    if (status == ARES_SUCCESS &&
        (status = set_servers(resolver, runtime->config->dns.servers)) == ARES_SUCCESS)
        return resolver;
    *error = g_strdup_printf("cannot set up DNS: %s", ares_strerror(status));
    resolver_free(resolver);
    return NULL;
}

void resolver_free(struct resolver *resolver)
{
    resolver->closing = true;
    g_clear_pointer(&resolver->channel, ares_destroy);
    timer_stop(&resolver->timeout);
    g_hash_table_unref(resolver->entries);
    g_hash_table_unref(resolver->sockets);
    g_free(resolver);
}

bool resolver_ask(struct resolver *resolver, const struct api_name *question, deferred_fn *resolved,
                  void *argument)
{
    g_autofree char *key = resolver_key(question);
    struct entry *entry = g_hash_table_lookup(resolver->entries, key);
    struct waiter waiter = {resolved, argument};

    if (resolver->waiting >= MAX_WAITING)
        return false;
    resolver->waiting++;
    if (entry) {
        g_array_append_val(entry->waiters, waiter);
        return true;
    }
    entry = g_new(struct entry, 1);
    *entry = (struct entry){.resolver = resolver,
                            .key = g_steal_pointer(&key),
                            .name = *question,
                            .waiters = g_array_new(FALSE, FALSE, sizeof(waiter))};
    g_array_append_val(entry->waiters, waiter);
    g_hash_table_replace(resolver->entries, entry->key, entry);
    lookup_start(resolver->channel, question, on_result, entry);
    arm(resolver);
    return true;
}

void resolver_on_answer(struct resolver *resolver, resolver_answer_fn *answered, void *listener)
{
    resolver->answered = answered;
    resolver->listener = listener;
}

void resolver_look_up(struct resolver *resolver, const struct api_name *question,
                      lookup_done_fn *done, void *argument)
{
    lookup_start(resolver->channel, question, done, argument);
    arm(resolver);
}
