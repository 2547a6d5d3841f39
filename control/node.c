#include "control/node.h"

#include <event2/thread.h>
#include <signal.h>
#include <unistd.h>

#include "control/admission/calls/call_store.h"
#include "control/admission/calls/path_store.h"
#include "control/admission/cops/server.h"
#include "control/admission/management/call_paths.h"
#include "control/admission/management/qos.h"
#include "control/base/files.h"
#include "control/link/kernel_setup.h"
#include "control/operator/captures.h"
#include "control/operator/dry_run.h"
#include "control/operator/metrics.h"
#include "control/operator/server.h"
#include "control/operator/tracer.h"
#include "control/sip/css/css.h"
#include "control/sip/dns/resolver.h"
#include "control/sip/registrar/registrar.h"
#include "control/sip/transaction/transactions.h"
#include "control/sip/trunk/trunks.h"
#include "control/store/redis/secret.h"
#include "control/store/secret.h"
#include "control/store/timekeeper.h"
#include "dataplane/api/log.h"
#include "dataplane/api/refusals.h"

#define CATCH_UP_PATIENCE_US (5LL * G_USEC_PER_SEC)
#define CATCH_UP_LOOK_MS 10

static void fail(void *owner, const char *why)
{
    struct node *node = owner;

    log_line("%s", why);
    node->exit_status = 1;
    node->stops_dataplane = true;
    event_base_loopexit(node->runtime.base, NULL);
}

static void on_starting(void *node)
{
    call_store_on_starting(((struct node *)node)->calls);
}

static void on_ready(void *owner, bool attached)
{
    struct node *node = owner;
    g_autofree char *error = NULL;

    if (!kernel_configure(node->runtime.config, &error) || !streams_listen(node->streams, &error) ||
        !transactions_tell_workers(node->transactions, &error)) {
        fail(node, error);
        /* One that was found forwarding goes on. */
        node->stops_dataplane = !attached;
        return;
    }
    mirror_tell_all(node->mirror);
    trunks_configure(node->trunks);
    pair_tell_policy(node->pair);
    node->is_attached = attached;
    if (attached)
        node->serve_by = 0;
    loader_restart(&node->registrar->loader);
    call_store_on_ready(node->calls, attached);
}

static void serve_if_loaded(void *argument)
{
    struct node *node = argument;

    if (node->registrar->loader.busy || node->calls->loader.busy || link_serving_pid(node->link))
        return;
    if (g_get_monotonic_time() < node->serve_by &&
        (overview_redis(&node->overview) == REPLICA_CATCHING_UP || pair_awaits_claim(node->pair))) {
        timer_start(&node->catching_up, node->runtime.base, CATCH_UP_LOOK_MS, serve_if_loaded,
                    node);
        return;
    }
    node->serve_by = 0;
    link_send(node->link, API_SYNCED, NULL, 0, STR_NONE);
}

static void on_serving(void *owner)
{
    struct node *node = owner;

    transactions_resume(node->transactions);
    captures_tell(node->captures);
    if (node->qos)
        qos_on_serving(node->qos, !node->is_attached);
    if (node->css)
        css_resume(node->css);
}

static uint32_t full_classes(void *owner)
{
    const struct node *node = owner;
    return registrar_full_classes(node->registrar) | transactions_full_classes(node->transactions);
}

/* A host with a trunk's address is not that, unless it is on the interface that leads there. */
static bool is_trunk(void *owner, const struct sip_flow *peer)
{
    const struct node *node = owner;

    return trunks_have_source(node->trunks, &peer->remote) && mirror_leads_to(node->mirror, peer);
}

static void on_addresses(void *owner)
{
    struct node *node = owner;

    if (pair_on_addresses(node->pair, node->mirror) && node->css && link_serving_pid(node->link))
        css_resume(node->css);
    if (node->qos)
        qos_follow_role(node->qos);
}

static bool adopt_path(void *owner, struct own_path *path)
{
    const struct node *node = owner;

    return node->cops && cops_adopt_path(node->cops, path);
}

static void on_tunnels_edited(void *node)
{
    node_apply_config(node);
}

static void on_signal(evutil_socket_t number, short what, void *argument)
{
    struct node *node = argument;

    (void)what;
    if (number == SIGHUP) {
        node_reload(node, NULL);
        return;
    }
    node->stops_dataplane |= number != SIGUSR1;
    event_base_loopexit(node->runtime.base, NULL);
}

/* With Redis the stores are copies. They are kept apart, so that turning to it harms no state. */
static bool open_state(struct node *node, char **error)
{
    const struct config *config = node->runtime.config;
    const char *dir = config->state_dir.text;
    bool shared = config_is_shared(config);

    node->home.dir = g_build_filename(dir, shared ? "redis" : NULL, NULL);
    if (!directory_claim(dir, STATE_LOCK, error))
        return false;
    if (!shared)
        return secret_load(dir, node->home.secret, error);
    if (secret_exists(dir) && !secret_exists(node->home.dir))
        log_line("what %s has is not used with Redis; `sipweir --import` copies it there", dir);
    node->serve_by = g_get_monotonic_time() + CATCH_UP_PATIENCE_US;
    return directory_prepare(node->home.dir, error) &&
           secret_fetch(config, node->home.dir, node->home.secret, error);
}

/* The link asks its listeners in this order, and the transactions take what is left. */
static bool start_parts(struct node *node, char **error)
{
    struct runtime *runtime = &node->runtime;
    struct link *link = node->link;

    if (!(node->mirror = mirror_new(runtime, link, on_addresses, node, error)) ||
        !(node->streams =
              streams_new(runtime, link, (struct stream_hooks){is_trunk, node}, error)) ||
        !(node->resolver = resolver_new(runtime, link, error)) ||
        !(node->registrar = registrar_new(&node->home, link, node->mirror, node->streams, error)) ||
        !(node->calls = call_store_new(&node->home, link, error)))
        return false;
    node->calls->pair = node->pair = pair_new(&node->calls->store, link);
    node->marks = marks_new(&node->calls->store, node->pair);
    if (runtime->config->node.uri.text)
        node->paths = path_store_new(&node->calls->store, node->pair);
    store_start(&node->calls->store);
    node->health = health_new(runtime, link, node->marks);
    node->trunks = trunks_new(runtime, link, node->resolver, node->marks, node->health);
    if (runtime->config->css.listen.text &&
        !(node->css = css_new(&node->home, link, node->pair, node->mirror, error)))
        return false;
    node->dry_runs = dry_runs_new(link, node->resolver, node->trunks, node->mirror);
    if (node->paths)
        node->qos = qos_new(&(struct qos_uses){runtime, link, node->streams, node->resolver,
                                               node->pair, node->paths, adopt_path, node});
    node->captures = captures_new(link);
    node->tracer = tracer_new(link);
    node->transactions = transactions_new(
        &(struct transaction_uses){runtime, link, node->home.secret, node->streams, node->resolver,
                                   node->registrar, node->css, captures_note_sent, node->captures,
                                   node->health, node->qos ? qos_await_path : NULL, node->qos});
    node->pdp = (struct pdp){runtime, node->qos, &node->tunnel_edits};
    node->overview = (struct overview){
        runtime,
        link,
        node->pair,
        node->qos,
        {&node->registrar->store, &node->calls->store, node->css ? &node->css->store : NULL},
        node->trunks,
        node->streams,
        node->transactions};
    return true;
}

static void command_reload(struct client *client)
{
    node_reload(client->part, client);
}

static struct admin_command *list_commands(struct node *node)
{
    const struct admin_command commands[] = {
        {"status", command_status, &node->overview},
        {"stats", command_snapshot, &node->overview},
        {"ports", command_ports},
        {"port reset", command_port_reset},
        {"tunnels", command_snapshot, &node->overview},
        {"reservations", command_reservations, &node->overview},
        {"bindings", command_bindings, &node->registrar->store},
        {"content", command_content, node->css ? &node->css->store : NULL},
        {"user add", command_user_add, node->registrar},
        {"user del", command_user_del, node->registrar},
        {"user import", command_user_import, node->registrar},
        {"user list", command_user_list_whole, node->registrar},
        {"reserve", command_reserve, node->qos},
        {"resize", command_resize, node->qos},
        {"release", command_release, node->qos},
        {"paths", command_paths, node->qos},
        {"topology", command_topology, node->qos},
        {"tunnel add", command_tunnel_add, &node->tunnel_edits},
        {"tunnel resize", command_tunnel_resize, &node->tunnel_edits},
        {"tunnel down", command_tunnel_down, &node->tunnel_edits},
        {"tunnel up", command_tunnel_up, &node->tunnel_edits},
        {"tunnel take", command_tunnel_take, node->pair},
        {"tunnel del", command_tunnel_del, &node->tunnel_edits},
        {"trunks", command_trunks, node->trunks},
        {"trunk drain", command_trunk_drain, node->trunks},
        {"trunk up", command_trunk_up, node->trunks},
        {"reload", command_reload, node},
        {"top", command_snapshot, &node->overview},
        {"trace", command_trace, node->tracer},
        {"route", command_route, node->dry_runs},
        {"refusals", command_refusals},
        {"capture", command_capture, node->captures},
        {NULL},
    };
    return g_memdup2(commands, sizeof(commands));
}

/* The link leaves the dataplane alone until the loop runs, so a failure here does not touch it. */
static bool start(struct node *node, char **error)
{
    struct runtime *runtime = &node->runtime;
    const struct config *config = runtime->config;
    const struct link_events events = {node,       on_starting, on_ready,    serve_if_loaded,
                                       on_serving, fail,        full_classes};

    node->home.runtime = runtime;
    node->tunnel_edits = (struct tunnel_edits){runtime, on_tunnels_edited, node};
    if (!directory_claim(config->run_dir.text, "control.lock", error) || !open_state(node, error) ||
        !(node->timekeeper = timekeeper_new(runtime->base, config->state_dir.text, error)) ||
        !tunnel_edits_load(&node->tunnel_edits, error))
        return false;
    node->link = link_new(runtime, node->home.secret, &events);
    if (!start_parts(node, error) ||
        (config->cops.listen.text && !(node->cops = cops_new(&node->pdp, error))))
        return false;
    if (node->qos)
        qos_restore(node->qos);
    return (!config->metrics.listen.text ||
            (node->metrics = metrics_new(&node->overview, error))) &&
           (node->admin = admin_new(runtime, node->link, list_commands(node), error));
}

static void stop(struct node *node)
{
    /* Those callers have had a 100, and so would wait for ever. */
    if (node->qos && call_paths_refuse_waiting(qos_manager(node->qos)))
        link_flush(node->link);
    /* The stores finish what they were given first, and their results need the other parts. */
    if (node->registrar)
        store_stop(&node->registrar->store);
    if (node->css)
        store_stop(&node->css->store);
    if (node->link && node->stops_dataplane)
        link_stop_dataplane(node->link);
    else if (node->link)
        link_leave_dataplane(node->link);
    if (node->paths)
        path_store_flush(node->paths);
    if (node->calls)
        call_store_stop(node->calls);
    g_clear_pointer(&node->cops, cops_free);
    node->pdp.qos = NULL;
    /* It ends the commands that wait for it. */
    g_clear_pointer(&node->qos, qos_free);
    g_clear_pointer(&node->paths, path_store_free);
    g_clear_pointer(&node->tracer, tracer_free);
    if (node->dry_runs)
        dry_runs_stop(node->dry_runs);
    g_clear_pointer(&node->admin, admin_free);
    g_clear_pointer(&node->captures, g_free);
    g_clear_pointer(&node->metrics, metrics_free);
    json_decref(node->tunnel_edits.by_name);
    g_clear_pointer(&node->resolver, resolver_free);
    g_clear_pointer(&node->dry_runs, dry_runs_free);
    g_clear_pointer(&node->transactions, transactions_free);
    g_clear_pointer(&node->streams, streams_free);
    g_clear_pointer(&node->trunks, trunk_set_free);
    g_clear_pointer(&node->health, health_free);
    g_clear_pointer(&node->marks, marks_free);
    g_clear_pointer(&node->mirror, mirror_free);
    g_clear_pointer(&node->css, css_free);
    g_clear_pointer(&node->registrar, registrar_free);
    g_clear_pointer(&node->pair, pair_free);
    g_clear_pointer(&node->calls, call_store_free);
    g_clear_pointer(&node->link, link_free);
    g_clear_pointer(&node->timekeeper, timekeeper_free);
    timer_stop(&node->catching_up);
    g_free(node->home.dir);
}

int node_run(struct config *config)
{
    static const int signals[] = {SIGTERM, SIGINT, SIGHUP, SIGUSR1};
    struct event *handlers[ARRAY_SIZE(signals)];
    g_autofree char *error = NULL;

    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    evthread_use_pthreads();
    struct node node = {{config, event_base_new(), .refusals = g_new0(struct refusals, 1)}};
    for (size_t i = 0; i < ARRAY_SIZE(signals); i++) {
        handlers[i] = evsignal_new(node.runtime.base, signals[i], on_signal, &node);
        event_add(handlers[i], NULL);
    }

    if (start(&node, &error))
        event_base_dispatch(node.runtime.base);
    else
        fail(&node, error);

    stop(&node);
    for (size_t i = 0; i < ARRAY_SIZE(signals); i++)
        event_free(handlers[i]);
    event_base_free(node.runtime.base);
    config_free(node.runtime.config);
    g_free(node.runtime.refusals);
    return node.exit_status;
}
