/* One command of sipweirctl's, as its handler sees it. */
#pragma once

#include "control/base/json.h"
#include "control/config/values.h"
#include "control/link/link.h"

struct client;
typedef void command_fn(struct client *client);

/* It lives until its handler ends it, even if sipweirctl has gone. */
struct client {
    struct admin *admin;
    struct runtime *runtime;
    struct link *link;
    void *part; /* that its command was listed with */
    struct bufferevent *socket;
    struct timer soon;
    json_t *request;
    bool gone, ended;
    command_fn *more, *on_gone;
    /* Where a listing goes on. */
    struct api_query query;
    json_t *cursor;
};

const char *client_text(const struct client *client, const char *key);
/* Its first argument; empty if it has none. */
const char *client_argument(const struct client *client);
/* Leaves `*value` alone if the key is absent. False once the client has been told what is wrong. */
bool client_number(struct client *client, const char *key, enum unit unit, uint32_t most,
                   uint32_t *value);
/* These take the value. */
void client_row(struct client *client, json_t *row);
void client_end(struct client *client, json_t *result);
void client_fail(struct client *client, const char *format, ...) G_GNUC_PRINTF(2, 3);
/* Likewise, for a value that is malformed: sipweirctl then exits 2. */
void client_fail_usage(struct client *client, const char *format, ...) G_GNUC_PRINTF(2, 3);
/* Calls `more` once the rows so far have been read, so that a long listing takes little memory. */
void client_continue(struct client *client, command_fn *more);
/* For rows that have no end: `stop` is called once the client has gone. */
void client_stream(struct client *client, command_fn *stop);
/* The dataplane's answer to API_GET_STATS. NULL once the client has been told why there is none. */
const struct api_stats *client_stats(struct client *client, const struct api_record *answer);
/* The bytes that it has not read yet. */
size_t client_backlog(const struct client *client);

/* Each acts on the part that is named beside it. */
command_fn command_status, command_snapshot, command_reservations; /* overview */
command_fn command_ports, command_port_reset, command_refusals;    /* none */
command_fn command_user_add, command_user_del, command_user_import,
    command_user_list_whole;                    /* registrar */
command_fn command_bindings, command_user_list; /* users' store */
command_fn command_content;                     /* the content store, or NULL */
command_fn command_reserve, command_resize, command_release, command_paths,
    command_topology; /* qos, or NULL */
command_fn command_tunnel_add, command_tunnel_resize, command_tunnel_down, command_tunnel_up,
    command_tunnel_del;                                           /* tunnel_edits */
command_fn command_tunnel_take;                                   /* pair */
command_fn command_trunks, command_trunk_drain, command_trunk_up; /* trunk_set */
command_fn command_trace, command_capture;                        /* tracer, captures */
command_fn command_route;                                         /* dry_runs */
