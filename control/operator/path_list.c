#include "control/operator/path_list.h"

#include "control/admission/management/call_paths.h"
#include "control/admission/management/own_path.h"
#include "control/admission/management/terminal.h"

struct path_facts {
    const char *call_id, *from, *to; /* a call that has no path has no `call_id` */
    const char *owner, *call;
    uint32_t rate, overdraft;
    const GPtrArray *nodes;
};

static json_t *text_or_null(const char *text)
{
    return text ? json_printable(str_of(text)) : json_null();
}

static void add_row(json_t *rows, const struct path_facts *path)
{
    json_t *nodes = json_array();

    for (guint i = 0; path->nodes && i < path->nodes->len; i++)
        json_array_append_new(nodes, json_sprintf("sip:%s", name_at(path->nodes, (int)i)));
    json_array_append_new(
        rows, json_pack("{sososososIsIsoso}", "call_id", text_or_null(path->call_id), "from",
                        json_sprintf("sip:%s", path->from), "to", json_sprintf("sip:%s", path->to),
                        "path", nodes, "rate", (json_int_t)path->rate, "overdraft",
                        (json_int_t)path->overdraft, "owner", text_or_null(path->owner), "call",
                        text_or_null(path->call)));
}

static void add_call(void *first, void *same, void *rows)
{
    (void)same;
    for (const struct call_path *path = first; path; path = path->next) {
        const struct own_path *own = path->held ? path->own_path : NULL;
        uint32_t needs = path->waiters.length ? path->need.confirmed : path->need.rate;
        if (own || path->need.state == API_CALL_UP)
            add_row(rows,
                    &(struct path_facts){own ? own->call_id : NULL, path->manager->name, path->to,
                                         "call", path->call_id, path->held,
                                         needs - MIN(needs, path->held), own ? own->path : NULL});
    }
}

static void add_own(void *call_id, void *value, void *rows)
{
    const struct own_path *own = value;
    g_autofree char *kind = own->owner ? g_strndup(own->owner, strcspn(own->owner, " ")) : NULL;

    if (own->path && g_strcmp0(kind, "call") != 0)
        add_row(rows,
                &(struct path_facts){call_id, own->manager->name, own->to, kind ? kind : "operator",
                                     .rate = own->demand.rates.rate, .nodes = own->path});
}

static void add_arrival(json_t *rows, const struct manager *manager, const struct qos_msg *invite)
{
    g_autoptr(GPtrArray) nodes = names_reversed(invite->visited, invite->from, manager->name);
    struct demand demand;

    demand_read(&invite->msg, &manager->config->default_rates, &demand);
    add_row(rows, &(struct path_facts){invite->call_id, invite->from, manager->name, "far-end",
                                       .rate = demand.rates.rate, .nodes = nodes});
}

json_t *path_list(const struct manager *manager)
{
    json_t *rows = json_array();
    GHashTableIter each;
    void *arrival;

    g_hash_table_foreach(manager->call_paths, add_call, rows);
    g_hash_table_foreach(manager->own_paths, add_own, rows);
    for (g_hash_table_iter_init(&each, manager->arrivals);
         g_hash_table_iter_next(&each, NULL, &arrival);)
        if (terminal_chosen(arrival))
            add_arrival(rows, manager, terminal_chosen(arrival));
    return rows;
}
