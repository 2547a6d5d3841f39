#include "control/operator/ports.h"

#include "control/operator/client.h"

static json_t *number_if(bool known, json_int_t number)
{
    return known ? json_integer(number) : json_null();
}

static json_t *row_of(const struct api_port *port)
{
    static const char *const links[] = {
        [API_LINK_DOWN] = "down", [API_LINK_UP] = "up", [API_LINK_RESETTING] = "resetting"};
    static const char *const keys[] = {
#define X(id, key, meaning) key,
        PORT_COUNTS(X)
#undef X
    };
    bool is_member = *port->bond;
    json_t *row = json_pack(
        "{sososssosososisisososi}", "device", json_printable(API_FIELD(port->device)), "driver",
        json_printable(API_FIELD(port->driver)), "link", links[port->link % ARRAY_SIZE(links)],
        "speed", json_integer(port->speed), "bond",
        is_member ? json_printable(API_FIELD(port->bond)) : json_null(), "active",
        is_member ? json_boolean(port->active) : json_null(), "rx_queues", port->rx_queues,
        "tx_queues", port->tx_queues, "offloads", json_printable(API_FIELD(port->offloads)),
        "numa_node", number_if(port->numa_node >= 0, port->numa_node), "resets", (int)port->resets);

    for (enum port_count kind = 0; kind < PORT_COUNT_KINDS; kind++)
        json_object_set_new(row, keys[kind], json_integer((json_int_t)port->counts[kind]));
    json_object_set_new(row, "errors",
                        json_integer((json_int_t)port->counts[PORT_RX_ERRORS] +
                                     (json_int_t)port->counts[PORT_TX_ERRORS]));
    return row;
}

json_t *ports_list(const struct api_stats *stats)
{
    json_t *rows = json_array();

    for (uint32_t i = 0; i < stats->port_count; i++)
        json_array_append_new(rows, row_of(&api_ports(stats)[i]));
    return rows;
}

json_t *ports_links_down(const struct api_stats *stats)
{
    json_t *names = json_array();

    for (uint32_t i = 0; i < stats->port_count; i++) {
        const struct api_port *port = &api_ports(stats)[i];
        if (port->needed && port->link != API_LINK_UP)
            json_array_append_new(names, json_printable(API_FIELD(port->device)));
    }
    return names;
}

json_int_t ports_missed(const struct api_stats *stats)
{
    json_int_t missed = 0;

    for (uint32_t i = 0; i < stats->port_count; i++)
        if (!*api_ports(stats)[i].bond)
            missed += (json_int_t)api_ports(stats)[i].counts[PORT_MISSED];
    return missed;
}

static void on_ports(void *client, const struct api_record *answer)
{
    const struct api_stats *stats = client_stats(client, answer);

    if (!stats)
        return;
    for (uint32_t i = 0; i < stats->port_count; i++)
        client_row(client, row_of(&api_ports(stats)[i]));
    client_end(client, NULL);
}

void command_ports(struct client *client)
{
    link_query(client->link, API_GET_STATS, client->query, on_ports, client);
}

/* As the file may spell it. The caller frees it. */
static char *device_of(const struct client *client)
{
    char *device = g_strdup(client_argument(client));

    check_device(&device);
    return device;
}

static void on_reset(void *client, const struct api_record *answer)
{
    const struct api_stats *stats = client_stats(client, answer);
    g_autofree char *device = device_of(client);
    const struct api_port *port = NULL;

    if (!stats)
        return;
    for (uint32_t i = 0; i < stats->port_count; i++)
        if (str_eq(API_FIELD(api_ports(stats)[i].device), str_of(device)))
            port = &api_ports(stats)[i];
    if (!port)
        client_fail(client, "there is no device \"%s\"; `sipweirctl ports` lists them", device);
    else if (!port->can_reset)
        client_fail(client, "%s is not a PCI device, and only those can be reset", device);
    else if (port->link == API_LINK_RESETTING)
        client_fail(client, "%s has not come back, and is tried again each second; see the log",
                    device);
    else
        client_end(client, row_of(port));
}

void command_port_reset(struct client *client)
{
    g_autofree char *device = device_of(client);

    link_ask(client->link, API_RESET_PORT, &client->query, sizeof(client->query), str_of(device),
             on_reset, client);
}
