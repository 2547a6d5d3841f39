/* Fills a structure from a YAML file, as a schema directs. */
#pragma once

#include "control/config/schema.h"

/* The first thing found wrong. */
struct config_error {
    int line; /* 0 if it concerns the whole file */
    char *cause;
};

/* Always returns false. */
bool config_fail(struct config_error *error, int line, const char *format, ...) G_GNUC_PRINTF(3, 4);
/* `target` starts zeroed, and needs schema_clear() whatever the result. */
bool schema_read(const char *file, const struct field *schema, void *target,
                 struct config_error *error);
void schema_clear(const struct field *schema, void *target);
