/*
 * An HTTP listener with bounds. `limits` caps its connections and what waits to be sent on them,
 * as it does SIP's. A request has `timers.transaction` to arrive whole, handshake included.
 */
#pragma once

#include <event2/http.h>
#include <openssl/ssl.h>

#include "control/config/runtime.h"

/* Must answer the request, now or later, even if the client has gone. */
typedef void http_request_fn(struct evhttp_request *request, void *argument);

/* Runs on `base`, of any thread. `tls` may be NULL, and is borrowed. NULL with errno set. */
struct http_server *http_server_new(struct runtime *runtime, struct event_base *base,
                                    const char *listen, SSL_CTX *tls, http_request_fn *handle,
                                    void *argument);
void http_server_free(struct http_server *server);
