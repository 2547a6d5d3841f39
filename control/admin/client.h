/* One command of sipweirctl's, as its handler sees it. */
#pragma once

#include <jansson.h>

#include "control/node.h"

struct client;
typedef void command_fn(struct client *client);

/* It lives until its handler ends it, even if sipweirctl has gone. */
struct client {
    struct admin *admin;
    struct node *node;
    struct bufferevent *socket;
    json_t *request;
    bool gone, ended;
    command_fn *more;
    /* Where a listing goes on. */
    struct api_query query;
    json_t *cursor;
};

const char *client_text(const struct client *client, const char *key);
/* These take the value. */
void client_row(struct client *client, json_t *row);
void client_end(struct client *client, json_t *result);
void client_fail(struct client *client, const char *format, ...) G_GNUC_PRINTF(2, 3);
/* Calls `more` once the rows so far have been read, so that a long listing takes little memory. */
void client_continue(struct client *client, command_fn *more);
/* A JSON string of text from the wire or the disk, safe to print. */
json_t *json_printable(struct str text);

command_fn command_status, command_stats, command_tunnels, command_reservations;
command_fn command_bindings, command_user_add, command_user_del, command_user_list, command_content;
