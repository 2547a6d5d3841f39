/* Loads a YAML file as people save it, and explains what is wrong with one that will not load. */
#pragma once

#include <yaml.h>

#include "control/base/text.h"

/* The first thing found wrong. */
struct config_error {
    int line; /* 0 if it concerns the whole file */
    char *cause;
};

/* Always returns false. */
bool config_fail(struct config_error *error, int line, const char *format, ...) G_GNUC_PRINTF(3, 4);
/* On success the document has a root, and the caller deletes it. */
bool document_load(const char *file, yaml_document_t *document, struct config_error *error);
