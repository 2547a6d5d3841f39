#include "control/sip/trunk/server_names.h"

#include "dataplane/api/log.h"

#define ASK_AGAIN_MS 1000

struct server_names {
    struct event_base *base;
    struct resolver *resolver;
    deferred_fn *changed;
    void *argument;
    GHashTable *by_key;
};

struct name {
    struct server_names *names;
    struct api_name question;
    struct lookup_result result;
    bool wanted, answered, failing;
    struct timer refresh;
};

static void name_free(void *argument)
{
    struct name *name = argument;

    timer_stop(&name->refresh);
    g_free(name);
}

static void on_told(void *unused)
{
    (void)unused;
}

static void ask(void *argument)
{
    struct name *name = argument;

    if (!resolver_ask(name->names->resolver, &name->question, on_told, NULL))
        timer_start(&name->refresh, name->names->base, ASK_AGAIN_MS, ask, name);
}

static bool has_member(const struct lookup_result *result, const struct api_member *member)
{
    for (const struct api_member *each = result->servers; each < result->servers + result->count;
         each++)
        if (sip_same_peer(&each->flow, &member->flow) && each->priority == member->priority &&
            each->weight == member->weight)
            return true;
    return false;
}

/* A name that stops resolving keeps its addresses: DNS fails more often than a carrier moves. */
static void on_answer(void *argument, const struct api_name *question,
                      const struct lookup_result *result)
{
    struct server_names *names = argument;
    g_autofree char *key = resolver_key(question);
    struct name *name = g_hash_table_lookup(names->by_key, key);

    if (!name)
        return;
    bool differs = !name->answered || (result->count && result->count != name->result.count);
    for (unsigned i = 0; i < result->count; i++)
        differs |= !has_member(&name->result, &result->servers[i]);
    if (name->failing != !result->count)
        log_line("%s, a trunk's server, %s", question->host,
                 result->count        ? "resolves again"
                 : name->result.count ? "does not resolve; its last addresses stay in use"
                                      : "does not resolve");
    name->failing = !result->count;
    name->answered = true;
    timer_start(&name->refresh, names->base,
                (question->expires - MIN(ticks_now(), question->expires)) *
                    (1000ULL / TICKS_PER_SECOND),
                ask, name);
    if (differs) {
        name->result = *result;
        names->changed(names->argument);
    }
}

const struct lookup_result *server_names_want(struct server_names *names,
                                              const struct api_name *question)
{
    g_autofree char *key = resolver_key(question);
    struct name *name = g_hash_table_lookup(names->by_key, key);

    if (!name) {
        name = g_new(struct name, 1);
        *name = (struct name){names, *question};
        g_hash_table_insert(names->by_key, g_steal_pointer(&key), name);
        timer_start(&name->refresh, names->base, 0, ask, name);
    }
    name->wanted = true;
    return name->answered ? &name->result : NULL;
}

static gboolean is_unwanted(void *key, void *value, void *unused)
{
    struct name *name = value;
    bool wanted = name->wanted;

    (void)key;
    (void)unused;
    name->wanted = false;
    return !wanted;
}

void server_names_drop_unwanted(struct server_names *names)
{
    g_hash_table_foreach_remove(names->by_key, is_unwanted, NULL);
}

struct server_names *server_names_new(struct event_base *base, struct resolver *resolver,
                                      deferred_fn *changed, void *argument)
{
    struct server_names *names = g_new(struct server_names, 1);

    *names =
        (struct server_names){base, resolver, changed, argument,
                              g_hash_table_new_full(g_str_hash, g_str_equal, g_free, name_free)};
    resolver_on_answer(resolver, on_answer, names);
    return names;
}

void server_names_free(struct server_names *names)
{
    g_hash_table_unref(names->by_key);
    g_free(names);
}
