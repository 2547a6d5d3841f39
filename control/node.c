#include "control/node.h"

#include <event2/thread.h>
#include <signal.h>
#include <unistd.h>

#include "control/admission/calls/call_store.h"
#include "control/admission/cops/server.h"
#include "control/admission/management/origin.h"
#include "control/admission/management/qos.h"
#include "control/admission/tunnels/edits.h"
#include "control/base/files.h"
#include "control/link/kernel_mirror.h"
#include "control/link/kernel_setup.h"
#include "control/link/link.h"
#include "control/link/pair.h"
#include "control/operator/captures.h"
#include "control/operator/metrics.h"
#include "control/operator/server.h"
#include "control/operator/tracer.h"
#include "control/reload.h"
#include "control/sip/css/css.h"
#include "control/sip/dns/resolver.h"
#include "control/sip/message.h"
#include "control/sip/registrar/registrar.h"
#include "control/sip/transaction/transactions.h"
#include "control/sip/transport/streams.h"
#include "control/store/redis/replica.h"
#include "control/store/redis/secret.h"
#include "control/store/secret.h"
#include "control/store/timekeeper.h"
#include "dataplane/api/log.h"

#define CATCH_UP_PATIENCE_US (5LL * G_USEC_PER_SEC)
#define CATCH_UP_LOOK_MS 10

void node_fail(struct node *node, const char *why)
{
    log_line("%s", why);
    node->exit_status = 1;
    node->stops_dataplane = true;
    event_base_loopexit(node->base, NULL);
}

uint32_t node_apply_config(struct node *node)
{
    transactions_configure(node->transactions);
    if (node->qos)
        qos_configure(node->qos);
    pair_claim(node->pair);
    return link_tell_policy(node->link);
}

void node_on_ready(struct node *node, bool attached)
{
    g_autofree char *error = NULL;

    if (!kernel_configure(node->config, &error) || !streams_listen(node->streams, &error)) {
        node_fail(node, error);
        /* One that was found forwarding goes on. */
        node->stops_dataplane = !attached;
        return;
    }
    mirror_tell_all(node->mirror);
    link_tell_policy(node->link);
    if (attached)
        node->serve_by = 0;
    loader_restart(&node->registrar->loader);
    call_store_on_ready(node->calls, attached);
}

static enum replica_state sharing_of(const struct node *node)
{
    enum replica_state state = MIN(replica_state(node->registrar->store.replica),
                                   replica_state(node->calls->store.replica));
    return node->css ? MIN(state, replica_state(node->css->store.replica)) : state;
}

const char *node_redis_state(const struct node *node)
{
    static const char *const names[] = {[REPLICA_AWAY] = "away",
                                        [REPLICA_CATCHING_UP] = "catching-up",
                                        [REPLICA_CURRENT] = "current"};
    return config_is_shared(node->config) ? names[sharing_of(node)] : NULL;
}

static void serve_if_loaded(void *argument)
{
    struct node *node = argument;

    if (node->registrar->loader.busy || node->calls->loader.busy || link_serving_pid(node->link))
        return;
    if (g_get_monotonic_time() < node->serve_by &&
        (sharing_of(node) == REPLICA_CATCHING_UP || pair_awaits_claim(node->pair))) {
        timer_start(&node->catching_up, node->base, CATCH_UP_LOOK_MS, serve_if_loaded, node);
        return;
    }
    node->serve_by = 0;
    link_send(node->link, API_SYNCED, NULL, 0, STR_NONE);
}

void node_on_loaded(struct node *node)
{
    serve_if_loaded(node);
}

void node_on_serving(struct node *node)
{
    transactions_resume(node->transactions);
    captures_tell(node->captures);
    if (node->qos)
        qos_configure(node->qos);
    if (node->css)
        css_resume(node->css);
}

static void resubmit_resolved(void *argument)
{
    struct message *message = argument;
    message_resubmit(message, API_RESOLVED);
    g_free(message);
}

static void on_divert(struct node *node, struct message *message)
{
    switch (message->report.verdict) {
    case VERDICT_TO_REGISTRAR:
    case VERDICT_TO_AUTHENTICATOR:
        registrar_take(node->registrar, message);
        break;
    case VERDICT_TO_RESOLVER:
        if (!resolver_ask(node->resolver, &message->report.name, resubmit_resolved, message)) {
            message_refuse(message, VERDICT_CONTROL_BUSY);
            g_free(message);
        }
        break;
    default:
        transactions_take(node->transactions, message);
    }
}

void node_on_report(struct node *node, enum api_type type, const struct api_report *report,
                    struct str text)
{
    struct message *message;

    if (node->qos && type == API_OUTCOME && qos_on_outcome(node->qos, report))
        return;
    if (node->qos && report->verdict == VERDICT_TO_MANAGER)
        qos_take(node->qos, report, text);
    else if (type == API_OUTCOME)
        transactions_on_outcome(node->transactions, report, text);
    else if (type == API_STREAM && flow_is_operator(&report->next_hop))
        tracer_take(node->tracer, text);
    else if (type == API_STREAM)
        streams_send(node->streams, report, text, 0);
    else if ((message = message_new(node, report, text)))
        on_divert(node, message);
}

static void on_signal(evutil_socket_t number, short what, void *argument)
{
    struct node *node = argument;

    (void)what;
    if (number == SIGHUP) {
        reload(node, NULL, NULL);
        return;
    }
    node->stops_dataplane |= number != SIGUSR1;
    event_base_loopexit(node->base, NULL);
}

/* With Redis the stores are copies. They are kept apart, so that turning to it harms no state. */
static bool open_state(struct node *node, char **error)
{
    const struct config *config = node->config;
    const char *dir = config->state_dir.text;
    bool shared = config_is_shared(config);

    node->store_dir = g_build_filename(dir, shared ? "redis" : NULL, NULL);
    if (!directory_claim(dir, STATE_LOCK, error))
        return false;
    if (!shared)
        return secret_load(dir, node->secret, error);
    if (secret_exists(dir) && !secret_exists(node->store_dir))
        log_line("what %s has is not used with Redis; `sipweir --import` copies it there", dir);
    node->serve_by = g_get_monotonic_time() + CATCH_UP_PATIENCE_US;
    return directory_prepare(node->store_dir, error) &&
           secret_fetch(config, node->store_dir, node->secret, error);
}

static bool start_calls(struct node *node, char **error)
{
    if (!(node->calls = call_store_new(node, error)))
        return false;
    node->pair = pair_new(node);
    store_start(&node->calls->store);
    return true;
}

/* All that can fail without the dataplane comes before it is touched. */
static bool start(struct node *node, char **error)
{
    const struct config *config = node->config;

    if (!directory_claim(config->run_dir.text, "control.lock", error) || !open_state(node, error) ||
        !(node->timekeeper = timekeeper_new(node->base, config->state_dir.text, error)) ||
        !tunnel_edits_load(node, error))
        return false;
    if (config->node.uri.text)
        node->qos = qos_new(node);
    node->transactions = transactions_new(node);
    node->captures = captures_new(node);
    node->tracer = tracer_new(node);
    return (node->registrar = registrar_new(node, error)) && start_calls(node, error) &&
           (!config->css.listen.text || (node->css = css_new(node, error))) &&
           (node->resolver = resolver_new(node, error)) &&
           (node->streams = streams_new(node, error)) && (node->mirror = mirror_new(node, error)) &&
           (!config->cops.listen.text || (node->cops = cops_new(node, error))) &&
           (!config->metrics.listen.text || (node->metrics = metrics_new(node, error))) &&
           (node->admin = admin_new(node, error)) && (node->link = link_new(node));
}

static void stop(struct node *node)
{
    /* The stores finish what they were given first, and their results need the other parts. */
    if (node->registrar)
        registrar_stop(node->registrar);
    if (node->css)
        css_stop(node->css);
    if (node->link && node->qos && node->stops_dataplane) {
        origin_release_all(qos_manager(node->qos));
        link_drain(node->link);
    }
    if (node->link && node->stops_dataplane)
        link_stop_dataplane(node->link);
    else if (node->link)
        link_leave_dataplane(node->link);
    if (node->calls)
        call_store_stop(node->calls);
    g_clear_pointer(&node->cops, cops_free);
    /* It ends the commands that wait for it. */
    g_clear_pointer(&node->qos, qos_free);
    g_clear_pointer(&node->tracer, tracer_free);
    g_clear_pointer(&node->admin, admin_free);
    g_clear_pointer(&node->captures, captures_free);
    g_clear_pointer(&node->metrics, metrics_free);
    g_clear_pointer(&node->tunnel_edits, json_decref);
    g_clear_pointer(&node->resolver, resolver_free);
    g_clear_pointer(&node->streams, streams_free);
    g_clear_pointer(&node->transactions, transactions_free);
    g_clear_pointer(&node->mirror, mirror_free);
    g_clear_pointer(&node->css, css_free);
    g_clear_pointer(&node->registrar, registrar_free);
    g_clear_pointer(&node->pair, pair_free);
    g_clear_pointer(&node->calls, call_store_free);
    g_clear_pointer(&node->link, link_free);
    g_clear_pointer(&node->timekeeper, timekeeper_free);
    timer_stop(&node->catching_up);
    g_free(node->store_dir);
}

int node_run(struct config *config)
{
    static const int signals[] = {SIGTERM, SIGINT, SIGHUP, SIGUSR1};
    struct event *handlers[ARRAY_SIZE(signals)];
    g_autofree char *error = NULL;

    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    evthread_use_pthreads();
    struct node node = {.config = config, .base = event_base_new()};
    for (size_t i = 0; i < ARRAY_SIZE(signals); i++) {
        handlers[i] = evsignal_new(node.base, signals[i], on_signal, &node);
        event_add(handlers[i], NULL);
    }

    if (start(&node, &error))
        event_base_dispatch(node.base);
    else
        node_fail(&node, error);

    stop(&node);
    for (size_t i = 0; i < ARRAY_SIZE(signals); i++)
        event_free(handlers[i]);
    event_base_free(node.base);
    config_free(node.config);
    return node.exit_status;
}
