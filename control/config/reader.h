/* Fills a structure from a YAML file, as a schema directs. */
#pragma once

#include "control/config/document.h"
#include "control/config/schema.h"

/* `target` starts zeroed, and needs schema_clear() whatever the result. */
bool schema_read(const char *file, const struct field *schema, void *target,
                 struct config_error *error);
/* One field that is no map, from a table's cell. An empty one gives the default. */
bool schema_read_text(const struct field *field, const char *text, int line, void *target,
                      struct config_error *error);
void schema_clear(const struct field *schema, void *target);
