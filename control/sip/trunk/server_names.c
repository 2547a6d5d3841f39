#include "control/sip/trunk/server_names.h"

#include "dataplane/api/log.h"

#define ASK_AGAIN_MS 1000
/* Then the name's key, the priority, the weight and the flow, with slashes between. */
#define ADDRESS "address/"

struct server_names {
    struct event_base *base;
    struct resolver *resolver;
    struct marks *marks;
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

static char *start_of_marks(const struct name *name)
{
    g_autofree char *key = resolver_key(&name->question);
    return g_strconcat(ADDRESS, key, "/", NULL);
}

static void remember(const struct name *name)
{
    g_autofree char *start = start_of_marks(name);
    g_auto(GStrv) old = marks_list(name->names->marks, start);

    for (char **mark = old; *mark; mark++)
        marks_set(name->names->marks, *mark, false);
    for (const struct api_member *each = name->result.servers;
         each < name->result.servers + name->result.count; each++) {
        g_autofree char *ranked =
            g_strdup_printf("%s%05u/%u/", start, each->priority, each->weight);
        g_autofree char *mark = mark_of_flow(ranked, &each->flow);
        marks_set(name->names->marks, mark, true);
    }
}

/* The marks come in order, and so by priority. */
static void recall(struct name *name)
{
    g_autofree char *start = start_of_marks(name);
    g_auto(GStrv) marks = marks_list(name->names->marks, start);

    for (char **mark = marks; *mark && name->result.count < LOOKUP_MAX_SERVERS; mark++) {
        struct api_member *member = &name->result.servers[name->result.count];
        struct str rest = str_of(*mark + strlen(start));
        name->result.count += str_to_u32(str_cut(&rest, '/'), &member->priority) &&
                              str_to_u32(str_cut(&rest, '/'), &member->weight) &&
                              mark_read_flow(rest.p, &member->flow);
    }
    name->answered = name->result.count;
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
        remember(name);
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
        recall(name);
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
    g_auto(GStrv) marks = marks_list(names->marks, ADDRESS);

    g_hash_table_foreach_remove(names->by_key, is_unwanted, NULL);
    for (char **mark = marks; *mark; mark++) {
        g_autofree char *key =
            g_strndup(*mark + strlen(ADDRESS), strcspn(*mark + strlen(ADDRESS), "/"));
        marks_set(names->marks, *mark, g_hash_table_contains(names->by_key, key));
    }
}

struct server_names *server_names_new(struct event_base *base, struct resolver *resolver,
                                      struct marks *marks, deferred_fn *changed, void *argument)
{
    struct server_names *names = g_new(struct server_names, 1);

    *names = (struct server_names){
        base,    resolver, marks,
        changed, argument, g_hash_table_new_full(g_str_hash, g_str_equal, g_free, name_free)};
    resolver_on_answer(resolver, on_answer, names);
    return names;
}

void server_names_free(struct server_names *names)
{
    g_hash_table_unref(names->by_key);
    g_free(names);
}
