#include "control/sip/trunk/members.h"

#include "control/config/compile.h"

/* A server's weight is shared among the addresses of its name, in so many parts. */
#define PARTS_OF_WEIGHT 65536ULL

/* Each priority of the name's records is a step below the server's own, and has all its weight. */
static void add_addresses(GArray *members, struct api_trunk_member model,
                          const struct lookup_result *found)
{
    uint32_t weight = model.member.weight;

    for (unsigned first = 0, end = 0; first < found->count; first = end, model.member.priority++) {
        uint64_t total = 0;
        for (; end < found->count && found->servers[end].priority == found->servers[first].priority;
             end++)
            total += found->servers[end].weight;
        for (unsigned i = first; i < end; i++) {
            model.member.flow = found->servers[i].flow;
            model.member.weight =
                total ? (uint32_t)((uint64_t)weight * found->servers[i].weight / total)
                      : weight / (end - first);
            g_array_append_val(members, model);
        }
    }
}

static void add_server(GArray *members, const struct config *config, guint index,
                       const struct config_server *server, const struct members_facts *facts)
{
    const struct config_trunk *trunk = TRUNK_AT(config, index);
    struct api_trunk_member model = {
        {.drained = facts && facts->is_drained(facts->argument, trunk->name.text, server->uri.text),
         .probed = trunk->probe != 0,
         .priority = server->priority * LOOKUP_MAX_SERVERS,
         .weight = (uint32_t)(server->weight * PARTS_OF_WEIGHT)},
        (uint16_t)(index + 1)};
    const struct lookup_result *found = NULL;
    struct api_name name = {0};
    struct sip_uri uri;

    g_strlcpy(model.uri, server->uri.text, sizeof(model.uri));
    sip_parse_uri(str_of(server->uri.text), &uri);
    if (!sip_uri_flow(&uri, SIP_UDP, &model.member.flow) && facts) {
        api_name_of(&uri, &name);
        found = facts->addresses(facts->argument, &name);
    }
    if (found)
        add_addresses(members, model, found);
    else
        g_array_append_val(members, model);
}

static int compare_priorities(gconstpointer first, gconstpointer second)
{
    uint32_t a = ((const struct api_trunk_member *)first)->member.priority;
    uint32_t b = ((const struct api_trunk_member *)second)->member.priority;

    return (a > b) - (a < b);
}

static struct api_source source_of(const char *text, uint16_t trunk)
{
    struct prefix prefix;

    parse_prefix(text, &prefix);
    return (struct api_source){prefix.addr, 0, trunk, prefix_bits(&prefix)};
}

static bool has_source(const GArray *given, const struct ip_addr *addr)
{
    struct prefix prefix;

    for (guint i = 0; given && i < given->len; i++)
        if (parse_prefix(TEXT_AT(given, i), &prefix) &&
            ip_in_prefix(addr, &prefix.addr, prefix.length))
            return true;
    return !given;
}

/* A server's own port tells apart two trunks that have one address. */
static void add_sources(GArray *sources, const GArray *given, const GArray *members, uint16_t trunk)
{
    for (guint i = 0; given && i < given->len; i++)
        g_array_append_vals(sources, (struct api_source[]){source_of(TEXT_AT(given, i), trunk)}, 1);
    for (guint i = 0; i < members->len; i++) {
        const struct sip_flow *flow = &ITEM(members, struct api_trunk_member, i)->member.flow;
        const struct api_source both[] = {{flow->remote, flow->port, trunk, 128},
                                          {flow->remote, 0, trunk, 128}};
        if (ip_is_set(&flow->remote) && has_source(given, &flow->remote))
            g_array_append_vals(sources, both, given ? 1 : 2);
    }
}

struct api_trunks *members_compile(const struct config *config, const struct members_facts *facts)
{
    g_autoptr(GArray) sources = g_array_new(FALSE, FALSE, sizeof(struct api_source));
    struct api_trunks head = {config_trunk_names(config)};
    GString *record = text_copy((struct str){(const char *)&head, sizeof(head)});

    for (guint i = 0; i < config->trunks->len; i++) {
        const struct config_trunk *trunk = TRUNK_AT(config, i);
        g_autoptr(GArray) members = g_array_new(FALSE, FALSE, sizeof(struct api_trunk_member));
        for (guint k = 0; k < trunk->servers->len; k++)
            add_server(members, config, i, ITEM(trunk->servers, struct config_server, k), facts);
        guint first = sources->len;
        add_sources(sources, trunk->sources, members, (uint16_t)(i + 1));
        for (; first < sources->len; first++)
            ITEM(sources, struct api_source, first)->trusted = trunk->trusted;
        if (members->len > API_MAX_MEMBERS) {
            g_array_sort(members, compare_priorities);
            g_array_set_size(members, API_MAX_MEMBERS);
        }
        append(record, (struct str){members->data, members->len * sizeof(struct api_trunk_member)});
        head.member_count += members->len;
    }
    append(record, (struct str){sources->data, sources->len * sizeof(struct api_source)});
    head.source_count = sources->len;
    return memcpy(g_string_free(record, FALSE), &head, sizeof(head));
}
