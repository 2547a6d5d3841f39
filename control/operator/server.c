#include "control/operator/server.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/listener.h>

#include "control/operator/filter.h"
#include "control/operator/protocol.h"
#include "dataplane/api/run_dir.h"

struct admin {
    struct runtime *runtime;
    struct link *link;
    struct admin_command *commands;
    struct evconnlistener *listener;
    GHashTable *clients;
};

const char *client_text(const struct client *client, const char *key)
{
    return json_string_value(json_object_get(client->request, key));
}

const char *client_argument(const struct client *client)
{
    const char *argument = client_text(client, "argument");
    return argument ? argument : "";
}

bool client_number(struct client *client, const char *key, enum unit unit, uint32_t most,
                   uint32_t *value)
{
    const char *text = client_text(client, key);
    uint64_t number = *value;

    if (text && !parse_quantity(text, unit, &number))
        client_fail_usage(client, "the %s must be %s, not \"%s\"", key, unit_description(unit),
                          text);
    else if (number > most)
        client_fail_usage(client, "the %s may be at most %u", key, most);
    *value = (uint32_t)number;
    return !client->ended;
}

static void client_free(void *argument)
{
    struct client *client = argument;

    if (client->on_gone)
        client->on_gone(client);
    timer_stop(&client->soon);
    bufferevent_free(client->socket);
    json_decref(client->request);
    json_decref(client->cursor);
    g_free(client);
}

static int write_json(const char *bytes, size_t len, void *output)
{
    return evbuffer_add(output, bytes, len);
}

static void send_line(struct client *client, const char *key, json_t *value)
{
    struct evbuffer *output = bufferevent_get_output(client->socket);
    json_t *line = json_pack("{so}", key, value);

    if (!client->gone) {
        json_dump_callback(line, write_json, output, JSON_COMPACT);
        evbuffer_add(output, "\n", 1);
    }
    json_decref(line);
}

/* Whatever waits for the output to drain. */
static void on_drained(struct bufferevent *socket, void *argument)
{
    struct client *client = argument;
    command_fn *more = client->more;

    if (!client->gone && evbuffer_get_length(bufferevent_get_output(socket)))
        return;
    client->more = NULL;
    if (client->ended || (client->gone && (more || client->on_gone || !client->request)))
        g_hash_table_remove(client->admin->clients, client);
    else if (more)
        more(client);
}

static void look_if_drained(void *argument)
{
    struct client *client = argument;
    on_drained(client->socket, client);
}

/* Not by a deferred callback of the socket's, which would keep it alive if the loop has ended. */
static void drain_soon(struct client *client)
{
    timer_start(&client->soon, client->runtime->base, 0, look_if_drained, client);
}

void client_row(struct client *client, json_t *row)
{
    if (filter_passes(client->request, row))
        send_line(client, "row", row);
    else
        json_decref(row);
}

size_t client_backlog(const struct client *client)
{
    return evbuffer_get_length(bufferevent_get_output(client->socket));
}

void client_stream(struct client *client, command_fn *stop)
{
    client->on_gone = stop;
    /* To learn of its end, though nothing is written to it. */
    bufferevent_enable(client->socket, EV_READ);
}

void client_end(struct client *client, json_t *result)
{
    send_line(client, "result", result ? result : json_null());
    client->ended = true;
    drain_soon(client);
}

void client_fail(struct client *client, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    g_autofree char *why = g_strdup_vprintf(format, args);
    va_end(args);
    send_line(client, "error", json_printable(str_of(why)));
    client->ended = true;
    drain_soon(client);
}

void client_fail_usage(struct client *client, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    g_autofree char *why = g_strdup_vprintf(format, args);
    va_end(args);
    send_line(client, "usage", json_true());
    client_fail(client, "%s", why);
}

void client_continue(struct client *client, command_fn *more)
{
    client->more = more;
    drain_soon(client);
}

static json_t *read_request(const char *line)
{
    const char *tab = strstr(line, "}\t");
    json_t *request = json_loadb(line, tab ? (size_t)(tab + 1 - line) : strlen(line), 0, NULL);

    if (tab)
        json_object_set_new(request, "attachment", json_string_nocheck(tab + 2));
    return request;
}

static void on_readable(struct bufferevent *socket, void *argument)
{
    struct client *client = argument;
    struct evbuffer *input = bufferevent_get_input(socket);
    g_autofree char *line = evbuffer_readln(input, NULL, EVBUFFER_EOL_LF);

    if (client->request) {
        evbuffer_drain(input, evbuffer_get_length(input));
        return;
    }
    if (!line && evbuffer_get_length(input) < LONGEST_REQUEST)
        return;
    bufferevent_disable(socket, EV_READ);
    client->request = line ? read_request(line) : NULL;
    const char *name = client_text(client, "command");
    for (const struct admin_command *each = client->admin->commands; name && each->name; each++) {
        if (strcmp(each->name, name) == 0) {
            client->part = each->part;
            each->run(client);
            return;
        }
    }
    client_fail(client,
                "the running sipweir does not know this command; is it of another version?");
}

static void on_gone(struct bufferevent *socket, short what, void *argument)
{
    struct client *client = argument;

    (void)what;
    client->gone = true;
    on_drained(socket, client);
}

static void on_accept(struct evconnlistener *listener, evutil_socket_t fd, struct sockaddr *address,
                      int size, void *argument)
{
    struct admin *admin = argument;
    struct client *client = g_new(struct client, 1);

    (void)listener;
    (void)address;
    (void)size;
    *client = (struct client){
        admin, admin->runtime, admin->link,
        .socket = bufferevent_socket_new(admin->runtime->base, fd, BEV_OPT_CLOSE_ON_FREE)};
    g_hash_table_add(admin->clients, client);
    bufferevent_setcb(client->socket, on_readable, on_drained, on_gone, client);
    bufferevent_enable(client->socket, EV_READ);
}

struct admin *admin_new(struct runtime *runtime, struct link *link, struct admin_command *commands,
                        char **error)
{
    int fd = run_dir_listen(runtime->config->run_dir.text, ADMIN_SOCKET);
    if (fd < 0) {
        *error = g_strdup_printf("cannot listen in %s: %s", runtime->config->run_dir.text,
                                 g_strerror(errno));
        g_free(commands);
        return NULL;
    }
    struct admin *admin = g_new(struct admin, 1);
    *admin =
        (struct admin){runtime, link, commands,
                       evconnlistener_new(runtime->base, on_accept, admin,
                                          LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, 0, fd),
                       g_hash_table_new_full(NULL, NULL, client_free, NULL)};
    return admin;
}

void admin_free(struct admin *admin)
{
    run_dir_remove(admin->runtime->config->run_dir.text, ADMIN_SOCKET);
    evconnlistener_free(admin->listener);
    g_hash_table_unref(admin->clients);
    g_free(admin->commands);
    g_free(admin);
}
