/* The commands that change a tunnel. */
#include "control/admission/tunnels/edits.h"
#include "control/link/pair.h"
#include "control/operator/client.h"

static void on_applied(void *argument, const struct api_record *answer)
{
    struct client *client = argument;
    const struct config *config = client->runtime->config;
    const char *name = client_argument(client);
    uint16_t number = config_tunnel_number(config, name);
    const struct config_tunnel *tunnel =
        number ? ITEM(config->tunnels, struct config_tunnel, number - 1) : NULL;

    (void)answer;
    client_end(client, json_pack("{sssIss}", "name", name, "capacity",
                                 (json_int_t)(tunnel ? tunnel->capacity : 0), "state",
                                 !tunnel        ? "removed"
                                 : tunnel->down ? "down"
                                                : "up"));
}

/* Takes `cause`. The answer waits for the dataplane's next, so the change is in force by then. */
static void finish(struct client *client, char *cause)
{
    if (cause)
        client_fail(client, "%s", cause);
    else
        link_query(client->link, API_GET_STATS, client->query, on_applied, client);
    g_free(cause);
}

static bool is_right(struct client *client, const char *what, const struct setting *given,
                     text_check_fn *check)
{
    g_autofree char *text = g_strdup(given->text);
    const char *wanted = text ? check(&text) : NULL;

    if (wanted)
        client_fail_usage(client, "%s must be %s, not \"%s\"", what, wanted, given->text);
    return !wanted;
}

void command_tunnel_add(struct client *client)
{
    g_autofree char *name = g_strdup(client_argument(client));
    g_autofree char *to = g_strdup(client_text(client, "to"));
    struct config_tunnel tunnel = {.name = {name}, .to = {to}};

    if (is_right(client, "NAME", &tunnel.name, check_name) &&
        is_right(client, "--to", &tunnel.to, check_node_uri) &&
        client_number(client, "capacity", UNIT_KBITS, SDP_MAX_RATE - 1, &tunnel.capacity) &&
        client_number(client, "peak", UNIT_KBITS, SDP_MAX_RATE - 1, &tunnel.peak) &&
        client_number(client, "max-burst", UNIT_KBITS, SDP_MAX_RATE - 1, &tunnel.max_burst) &&
        client_number(client, "latency", UNIT_MILLISECONDS, 60000, &tunnel.latency) &&
        client_number(client, "class", UNIT_NONE, UINT32_MAX, &tunnel.resource_class))
        finish(client, tunnel_add(client->part, &tunnel, false));
}

void command_tunnel_resize(struct client *client)
{
    uint32_t capacity = 0;

    if (client_number(client, "capacity", UNIT_KBITS, SDP_MAX_RATE - 1, &capacity))
        finish(client, tunnel_set_capacity(client->part, client_argument(client), capacity));
}

void command_tunnel_down(struct client *client)
{
    finish(client, tunnel_set_down(client->part, client_argument(client), true));
}

void command_tunnel_up(struct client *client)
{
    finish(client, tunnel_set_down(client->part, client_argument(client), false));
}

static void on_taken(void *client, bool taken)
{
    finish(client, taken ? NULL : g_strdup("Redis is away; try again once `status` shows it"));
}

void command_tunnel_take(struct client *client)
{
    const struct config *config = client->runtime->config;

    if (!config_is_shared(config))
        client_fail(client, "without `redis`, every tunnel is this node's already");
    else if (!config_tunnel_number(config, client_argument(client)))
        client_fail(client, "there is no tunnel %s", client_argument(client));
    else
        pair_take(client->part, client_argument(client), on_taken, client);
}

void command_tunnel_del(struct client *client)
{
    finish(client, tunnel_remove(client->part, client_argument(client), false));
}
