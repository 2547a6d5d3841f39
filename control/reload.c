#include "control/admission/management/qos.h"
#include "control/config/compare.h"
#include "control/config/slips.h"
#include "control/node.h"
#include "control/sip/css/css.h"
#include "control/sip/registrar/registrar.h"
#include "control/sip/transaction/transactions.h"
#include "control/sip/trunk/trunks.h"
#include "dataplane/api/log.h"

struct reload {
    struct store_job job;
    struct node *node;
    struct config *replaced;
    uint32_t serial;
    bool passed_registrar;
    struct client *client;
    char **warnings; /* about the file, before the operator's tunnels are laid over it */
};

uint32_t node_apply_config(struct node *node)
{
    if (node->qos)
        qos_configure(node->qos);
    trunks_configure(node->trunks);
    pair_claim(node->pair);
    return pair_tell_policy(node->pair);
}

static void tell(struct reload *reload, const char *cause)
{
    const char *file = reload->node->runtime.config->file;
    g_auto(GStrv) lines = g_steal_pointer(&reload->warnings);
    json_auto_t *warnings = json_array();

    for (char **line = lines; line && *line; line++) {
        log_line("%s", *line);
        json_array_append_new(warnings, json_printable(str_of(*line)));
    }
    if (cause)
        log_line("not reloaded: %s; nothing has changed", cause);
    else
        log_line("reloaded %s", file);
    if (reload->client && cause)
        client_fail(reload->client, "%s; nothing has changed", cause);
    else if (reload->client)
        client_end(reload->client,
                   json_pack("{sosO}", "file", json_printable(str_of(file)), "warnings", warnings));
}

static void do_nothing(struct store_job *job, struct db *db)
{
    (void)job;
    (void)db;
}

/* A thread that has run this job has finished whatever it began with the old configuration. */
static void on_store_passed(struct store_job *job, bool committed)
{
    struct reload *reload = (struct reload *)job;

    (void)committed;
    if (!reload->passed_registrar && reload->node->css) {
        reload->passed_registrar = true;
        store_submit(&reload->node->css->store, job);
        return;
    }
    config_free(reload->replaced);
    g_free(reload);
}

static void put_in_force(struct reload *reload)
{
    struct node *node = reload->node;
    struct config *next = reload->replaced;

    tunnel_edits_lay_over(node->tunnel_edits.by_name, next);
    reload->replaced = node->runtime.config;
    node->runtime.config = next;
    reload->serial = node_apply_config(node);
}

static void begin_next(struct node *node);

/* With no answer there is no dataplane, and the next one is told the new policy. */
static void on_answer(void *argument, const struct api_record *answer)
{
    struct reload *reload = argument;
    struct node *node = reload->node;
    const struct api_stats *stats = answer ? API_BODY(answer, struct api_stats) : NULL;
    bool refused = stats && stats->policy != reload->serial;
    g_autofree char *ignored = NULL;

    if (refused) {
        put_in_force(reload);
        streams_renew_tls(node->streams, node->runtime.config, &ignored);
    } else {
        tunnel_edits_drop_outdated(&node->tunnel_edits);
        trunks_drop_outdated(node->trunks);
    }
    tell(reload, refused ? "the dataplane has no room for these routes and tunnels" : NULL);
    g_queue_pop_head(&node->reloads);
    store_submit(&node->registrar->store, &reload->job);
    begin_next(node);
}

static struct config *read_again(struct node *node, char **cause)
{
    struct config *config = config_load(node->runtime.config->file, cause);
    g_autofree char *keys = config ? config_needs_restart(node->runtime.config, config) : NULL;

    if (keys)
        *cause = g_strdup_printf("%s: only a restart can change %s", config->file, keys);
    if (config && (keys || !streams_renew_tls(node->streams, config, cause)))
        g_clear_pointer(&config, config_free);
    return config;
}

/* One at a time, so that each has a configuration to go back to that the dataplane took. */
static void begin_next(struct node *node)
{
    for (struct reload *next; (next = g_queue_peek_head(&node->reloads));) {
        g_autofree char *cause = NULL;
        if ((next->replaced = read_again(node, &cause))) {
            struct warnings warnings = warnings_begin(next->replaced);
            slips_find(&warnings);
            next->warnings = warnings_end(&warnings);
            put_in_force(next);
            link_query(node->link, API_GET_STATS, (struct api_query){0}, on_answer, next);
            return;
        }
        tell(next, cause);
        g_free(g_queue_pop_head(&node->reloads));
    }
}

void node_reload(struct node *node, struct client *client)
{
    struct reload wish = {{do_nothing, on_store_passed}, node, .client = client};

    g_queue_push_tail(&node->reloads, g_memdup2(&wish, sizeof(wish)));
    if (node->reloads.length == 1)
        begin_next(node);
}
