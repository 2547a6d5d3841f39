/* The commands that the dataplane answers. */
#include <unistd.h>

#include "control/operator/client.h"
#include "control/operator/ports.h"
#include "control/operator/snapshot.h"
#include "dataplane/sip/isa.h"

static void fail_not_serving(struct client *client)
{
    client_fail(client, "the dataplane is not serving yet; see sipweir's log if this lasts");
}

const struct api_stats *client_stats(struct client *client, const struct api_record *answer)
{
    const struct api_stats *stats = answer ? API_BODY(answer, struct api_stats) : NULL;
    if (!stats)
        fail_not_serving(client);
    return stats;
}

static const char *role_of(const struct overview *view)
{
    if (!config_first_floating(view->runtime->config, &(struct ip_addr){{0}}))
        return NULL;
    return pair_is_active(view->pair) ? "active" : "standby";
}

static void on_status(void *client, const struct api_record *answer)
{
    static const char *const states[] = {[REPLICA_AWAY] = "away",
                                         [REPLICA_CATCHING_UP] = "catching-up",
                                         [REPLICA_CURRENT] = "current"};
    const struct api_stats *stats = client_stats(client, answer);
    const struct overview *view = ((struct client *)client)->part;

    if (!stats)
        return;
    json_t *control = json_pack("{siss}", "pid", getpid(), "version", SIPWEIR_VERSION);
    json_t *links_down = ports_links_down(stats);
    json_object_update_new(control, overview_holdings(view));
    client_end(
        client,
        json_pack("{sbsosos{sisssIsIsI}ss?ss?}", "serving", !json_array_size(links_down),
                  "links_down", links_down, "control", control, "dataplane", "pid",
                  link_serving_pid(view->link), "vector", isa_name(stats->isa), "calls",
                  (json_int_t)stats->calls, "users", (json_int_t)stats->users, "buffers_in_use",
                  (json_int_t)stats->buffers_in_use, "role", role_of(view), "redis",
                  config_is_shared(view->runtime->config) ? states[overview_redis(view)] : NULL));
}

void command_status(struct client *client)
{
    link_query(client->link, API_GET_STATS, client->query, on_status, client);
}

/* `top` shows all of it, and `stats` and `tunnels` each a part. */
static void on_snapshot(void *argument, const struct api_record *answer)
{
    struct client *client = argument;
    const struct api_stats *stats = client_stats(client, answer);
    const char *command = client_text(client, "command");

    if (!stats)
        return;
    json_auto_t *snapshot = snapshot_of(client->part, stats);
    json_t *tunnels = json_object_get(snapshot, "tunnels");
    if (strcmp(command, "tunnels") == 0) {
        for (size_t i = 0; i < json_array_size(tunnels); i++)
            client_row(client, json_incref(json_array_get(tunnels, i)));
        client_end(client, NULL);
    } else if (strcmp(command, "stats") == 0) {
        client_end(client,
                   json_pack("{sOsO}", "verdicts", json_object_get(snapshot, "verdicts"),
                             "scanned_generally", json_object_get(snapshot, "scanned_generally")));
    } else {
        client_end(client, json_incref(snapshot));
    }
}

void command_snapshot(struct client *client)
{
    link_query(client->link, API_GET_STATS, client->query, on_snapshot, client);
}

static json_t *reservation_row(const struct config *config, const struct api_call *call)
{
    /* A tunnel that has left the configuration keeps its calls until they end. */
    const char *tunnel =
        call->tunnel && call->tunnel <= config->tunnels->len
            ? ITEM(config->tunnels, struct config_tunnel, call->tunnel - 1)->name.text
            : NULL;

    return json_pack(
        "{soss?sIsssIso?}", "call_id",
        json_printable((struct str){(const char *)(call + 1), call->call_id_len}), "tunnel", tunnel,
        "rate", (json_int_t)call->share.temporary + call->share.confirmed, "state",
        call->confirmed ? "confirmed" : "temporary", "overdraft", (json_int_t)call->share.overdraft,
        "age", call->age == API_AGE_UNKNOWN ? NULL : json_integer(call->age));
}

static void on_calls(void *argument, const struct api_record *answer)
{
    struct client *client = argument;

    if (!answer) {
        fail_not_serving(client);
        return;
    }
    struct str page = API_TEXT(answer, struct api_query);
    for (size_t at = 0; at < page.len;) {
        const struct api_call *call = (const struct api_call *)(page.p + at);
        client_row(client, reservation_row(client->runtime->config, call));
        at += api_padded(sizeof(*call) + call->call_id_len);
    }
    client->query = *(const struct api_query *)answer->data;
    if (client->query.done)
        client_end(client, NULL);
    else
        client_continue(client, command_reservations);
}

void command_reservations(struct client *client)
{
    link_query(client->link, API_GET_CALLS, client->query, on_calls, client);
}
