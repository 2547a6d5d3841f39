/* Serves stored content over HTTP or HTTPS, on the store's thread. */
#pragma once

#include "control/store/store.h"

struct http *http_new(struct store *store, char **error);
void http_free(struct http *http);
