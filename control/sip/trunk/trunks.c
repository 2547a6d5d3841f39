#include "control/sip/trunk/trunks.h"

#include "control/base/json.h"
#include "control/sip/trunk/members.h"
#include "control/sip/trunk/probe.h"
#include "control/sip/trunk/server_names.h"
#include "dataplane/api/log.h"
#include "dataplane/sip/uri_compare.h"

#define DRAINED "drained/"

struct trunk_set {
    struct runtime *runtime;
    struct link *link;
    struct marks *marks;
    struct health *health;
    struct prober *prober;
    struct server_names *names;
    struct api_trunks *told;
    GHashTable *servers; /* the server_health of each member */
};

static char *drain_mark(const char *trunk, const char *uri)
{
    g_autofree char *server = config_server_key(uri);
    return g_strconcat(DRAINED, trunk, "/", server, NULL);
}

static bool is_drained(void *trunks, const char *trunk, const char *uri)
{
    g_autofree char *mark = drain_mark(trunk, uri);
    return marks_has(((struct trunk_set *)trunks)->marks, mark);
}

static const struct lookup_result *addresses_of(void *trunks, const struct api_name *name)
{
    return server_names_want(((struct trunk_set *)trunks)->names, name);
}

static void let_go(void *server)
{
    probe_stop(server);
    health_set_title(server, NULL);
}

/* A server that is in several trunks is probed for the one that asks most often. */
static void watch_members(struct trunk_set *trunks)
{
    const struct config *config = trunks->runtime->config;
    g_autoptr(GHashTable) before = trunks->servers;
    GHashTableIter each;
    struct server_health *server;
    const struct api_trunk_member *member;

    trunks->servers = g_hash_table_new_full(NULL, NULL, let_go, NULL);
    g_autoptr(GHashTable) chosen = g_hash_table_new(NULL, NULL);
    for (uint32_t i = 0; i < trunks->told->member_count; i++) {
        member = &api_members(trunks->told)[i];
        if (!ip_is_set(&member->member.flow.remote))
            continue;
        server = health_of(trunks->health, &member->member.flow);
        const struct api_trunk_member *rival = g_hash_table_lookup(chosen, server);
        if (!rival || TRUNK_AT(config, member->trunk - 1)->probe - 1 <
                          TRUNK_AT(config, rival->trunk - 1)->probe - 1)
            g_hash_table_insert(chosen, server, (void *)member);
    }
    for (g_hash_table_iter_init(&each, chosen);
         g_hash_table_iter_next(&each, (void **)&server, (void **)&member);) {
        const struct config_trunk *trunk = TRUNK_AT(config, member->trunk - 1);
        if (trunk->probe)
            probe_set(trunks->prober, server, member->uri, trunk);
        else
            probe_stop(server);
        health_set_title(server, g_strdup_printf("trunk %s: %s", trunk->name.text, member->uri));
        g_hash_table_steal(before, server);
        g_hash_table_add(trunks->servers, server);
    }
}

static void rebuild(void *argument)
{
    struct trunk_set *trunks = argument;

    g_free(trunks->told);
    trunks->told = members_compile(trunks->runtime->config,
                                   &(struct members_facts){addresses_of, is_drained, trunks});
    server_names_drop_unwanted(trunks->names);
    watch_members(trunks);
    link_send(trunks->link, API_TRUNKS, trunks->told, api_trunks_size(trunks->told), STR_NONE);
}

void trunks_configure(struct trunk_set *trunks)
{
    rebuild(trunks);
    health_tell_all(trunks->health);
}

static void on_marks(void *argument)
{
    struct trunk_set *trunks = argument;

    rebuild(trunks);
    health_follow_marks(trunks->health);
}

/* However it is spelt; or by its host and port alone, if just one server has those. */
static const struct config_server *find_server(const struct config_trunk *trunk, const char *text)
{
    bool has_scheme = g_str_has_prefix(text, "sip:") || g_str_has_prefix(text, "sips:");
    g_autofree char *whole = g_strconcat(has_scheme ? "" : "sip:", text, NULL);
    const struct config_server *near = NULL;
    unsigned count = 0;
    struct sip_uri wanted;
    struct sip_uri uri;

    for (guint i = 0; i < trunk->servers->len; i++)
        if (strcmp(ITEM(trunk->servers, struct config_server, i)->uri.text, whole) == 0)
            return ITEM(trunk->servers, struct config_server, i);
    for (guint i = 0; sip_parse_uri(str_of(whole), &wanted) && i < trunk->servers->len; i++) {
        const struct config_server *server = ITEM(trunk->servers, struct config_server, i);
        sip_parse_uri(str_of(server->uri.text), &uri);
        uint16_t usual = sip_default_port(sip_uri_transport(&uri));
        if (sip_host_equal(&uri.host, &wanted.host) &&
            (uri.host.port ? uri.host.port : usual) ==
                (wanted.host.port ? wanted.host.port : usual) &&
            (sip_uri_transport(&wanted) == SIP_TRANSPORT_UNSTATED ||
             sip_uri_transport(&wanted) == sip_uri_transport(&uri))) {
            near = server;
            count++;
        }
    }
    return count == 1 ? near : NULL;
}

char *trunks_set_drained(struct trunk_set *trunks, const char *name, const char **uri, bool drained)
{
    const struct config *config = trunks->runtime->config;
    uint16_t number = config_trunk_number(config, name);
    const struct config_server *server =
        number ? find_server(TRUNK_AT(config, number - 1), *uri) : NULL;

    if (!number)
        return g_strdup_printf("there is no trunk %s", name);
    if (!server)
        return g_strdup_printf(
            "trunk %s has no server %s; give the URI that `sipweirctl trunks` shows", name, *uri);
    if (marks_are_followed(trunks->marks))
        return g_strdup("this node is the standby; run it on the active one, which this follows");
    *uri = server->uri.text;
    g_autofree char *mark = drain_mark(name, *uri);
    if (marks_has(trunks->marks, mark) != drained)
        log_line("trunk %s: %s is %s", name, *uri, drained ? "drained" : "no longer drained");
    marks_set(trunks->marks, mark, drained);
    rebuild(trunks);
    return NULL;
}

void trunks_drop_outdated(struct trunk_set *trunks)
{
    const struct config *config = trunks->runtime->config;
    g_autoptr(GHashTable) current = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    g_auto(GStrv) marks = marks_list(trunks->marks, DRAINED);

    for (guint i = 0; *marks && i < config->trunks->len; i++) {
        const struct config_trunk *trunk = TRUNK_AT(config, i);
        for (guint k = 0; k < trunk->servers->len; k++)
            g_hash_table_add(current,
                             drain_mark(trunk->name.text,
                                        ITEM(trunk->servers, struct config_server, k)->uri.text));
    }
    for (char **mark = marks; *mark; mark++)
        marks_set(trunks->marks, *mark, g_hash_table_contains(current, *mark));
}

bool trunks_have_source(const struct trunk_set *trunks, const struct ip_addr *addr)
{
    unsigned mapped = ip_is_v4(addr) ? 96 : 0;

    for (uint32_t i = 0; i < trunks->told->source_count; i++) {
        const struct api_source *source = &api_sources(trunks->told)[i];
        if (source->length >= mapped && ip_in_prefix(addr, &source->addr, source->length - mapped))
            return true;
    }
    return false;
}

/* `member` is NULL for a name that has no address. */
static json_t *row_of(const struct trunk_set *trunks, const struct config_trunk *trunk,
                      const struct config_server *server, const struct api_member *member)
{
    const struct server_health *health = member ? health_of(trunks->health, &member->flow) : NULL;
    const char *state = is_drained((void *)trunks, trunk->name.text, server->uri.text) ? "drained"
                        : health && !health->down                                      ? "up"
                                                                                       : "down";

    return json_pack(
        "{ssssssso?so?ss?sisi}", "name", trunk->name.text, "uri", server->uri.text, "state", state,
        "rtt_ms", health && health->rtt_us ? json_integer((health->rtt_us + 999) / 1000) : NULL,
        "address", member ? json_endpoint(&member->flow.remote, member->flow.port) : NULL,
        "transport", member ? sip_transport_name(member->flow.transport).p : NULL, "priority",
        server->priority, "weight", server->weight);
}

json_t *trunks_list(const struct trunk_set *trunks)
{
    const struct config *config = trunks->runtime->config;
    const struct api_trunk_member *first = api_members(trunks->told);
    const struct api_trunk_member *end = first + trunks->told->member_count;
    json_t *rows = json_array();

    for (guint i = 0; i < config->trunks->len; i++) {
        const struct config_trunk *trunk = TRUNK_AT(config, i);
        while (first < end && first->trunk <= i)
            first++;
        for (guint k = 0; k < trunk->servers->len; k++) {
            const struct config_server *server = ITEM(trunk->servers, struct config_server, k);
            size_t before = json_array_size(rows);
            for (const struct api_trunk_member *each = first; each < end && each->trunk == i + 1;
                 each++)
                if (strcmp(each->uri, server->uri.text) == 0 &&
                    ip_is_set(&each->member.flow.remote))
                    json_array_append_new(rows, row_of(trunks, trunk, server, &each->member));
            if (json_array_size(rows) == before)
                json_array_append_new(rows, row_of(trunks, trunk, server, NULL));
        }
    }
    return rows;
}

struct trunk_set *trunks_new(struct runtime *runtime, struct link *link, struct resolver *resolver,
                             struct marks *marks, struct health *health)
{
    struct trunk_set *trunks = g_new(struct trunk_set, 1);

    *trunks = (struct trunk_set){runtime,
                                 link,
                                 marks,
                                 health,
                                 prober_new(runtime, link, marks),
                                 server_names_new(runtime->base, resolver, marks, rebuild, trunks),
                                 .servers = g_hash_table_new(NULL, NULL)};
    marks_on_change(marks, on_marks, trunks);
    on_marks(trunks);
    return trunks;
}

void trunk_set_free(struct trunk_set *trunks)
{
    g_hash_table_unref(trunks->servers);
    server_names_free(trunks->names);
    prober_free(trunks->prober);
    g_free(trunks->told);
    g_free(trunks);
}
