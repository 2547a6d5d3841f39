/* The commands that list the trunks' servers, and drain them. */
#include "control/sip/trunk/trunks.h"

#include "control/operator/client.h"

void command_trunks(struct client *client)
{
    json_auto_t *rows = trunks_list(client->part);

    for (size_t i = 0; i < json_array_size(rows); i++)
        client_row(client, json_incref(json_array_get(rows, i)));
    client_end(client, NULL);
}

static void on_applied(void *argument, const struct api_record *answer)
{
    struct client *client = argument;
    json_auto_t *rows = trunks_list(client->part);
    json_t *best = NULL;
    json_t *row;
    size_t i;

    (void)answer;
    json_array_foreach(rows, i, row)
        if (json_equal(json_object_get(row, "name"),
                       json_object_get(client->request, "argument")) &&
            json_equal(json_object_get(row, "uri"), json_object_get(client->request, "uri")) &&
            (!best || strcmp(json_string_value(json_object_get(row, "state")), "up") == 0))
            best = row;
    if (best)
        client_end(client, json_incref(best));
    else
        client_fail(client, "a reload has just removed that server");
}

/* The answer waits for the dataplane's next, so the change is in force by then. */
static void set_drained(struct client *client, bool drained)
{
    const char *uri = client_text(client, "uri") ? client_text(client, "uri") : "";
    g_autofree char *cause =
        trunks_set_drained(client->part, client_argument(client), &uri, drained);

    if (cause) {
        client_fail(client, "%s", cause);
        return;
    }
    json_object_set_new(client->request, "uri", json_string(uri));
    link_query(client->link, API_GET_STATS, client->query, on_applied, client);
}

void command_trunk_drain(struct client *client)
{
    set_drained(client, true);
}

void command_trunk_up(struct client *client)
{
    set_drained(client, false);
}
