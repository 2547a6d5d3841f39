/* Serves stored content over HTTP or HTTPS, on the store's thread. */
#pragma once

#include "control/node.h"
#include "control/store/store.h"

struct http *http_new(struct store *store, struct node *node, char **error);
void http_free(struct http *http);
