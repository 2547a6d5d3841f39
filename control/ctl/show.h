/* Prints a command's result for a person. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <string.h>

typedef void show_fn(json_t *result);

show_fn show_status, show_stats, show_added, show_removed, show_tunnel, show_server, show_path,
    show_topology, show_graph, show_reloaded, show_reset;
bool is_refusal(json_t *result);
bool is_not_serving(json_t *result);

static inline json_int_t number(json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

static inline const char *text(json_t *object, const char *key)
{
    const char *value = json_string_value(json_object_get(object, key));
    return value ? value : "?";
}
