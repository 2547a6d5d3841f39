/* Loads a YAML file as people save it, and explains what is wrong with one that will not load. */
#pragma once

#include <yaml.h>

#include "control/config/reader.h"

/* On success the document has a root, and the caller deletes it. */
bool document_load(const char *file, yaml_document_t *document, struct config_error *error);
