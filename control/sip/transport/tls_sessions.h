/* TLS resumption, as a server and as a client. */
#pragma once

#include <openssl/ssl.h>

/*
 * Tickets of the `previous` context stay good, if there is one. A session is resumed only where
 * `trust` is the same: that says which peers would be accepted.
 */
void tls_sessions_enable(SSL_CTX *context, SSL_CTX *previous, const char *trust);
/* Offers the last session with this `peer`, and keeps the next. Takes `peer`. */
void tls_sessions_resume(SSL *client, char *peer);
