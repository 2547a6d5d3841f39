/* The options `--match` and `--where`, which every listing takes. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

bool filter_passes(json_t *request, json_t *row);
