/* Certificates, and the checks on a peer's. */
#pragma once

#include <openssl/ssl.h>

#include "control/config/config.h"

/* For TLS 1.2 and later, with this certificate if one is given. */
SSL_CTX *tls_context_new(const struct setting *certificate, const struct setting *key,
                         const struct config *config, char **error);
/*
 * The same for SIP, with the configured authorities or else the system's. `previous` is the one
 * that it replaces, or NULL.
 */
SSL_CTX *tls_sip_context_new(const struct config *config, SSL_CTX *previous, char **error);
SSL *tls_server_new(SSL_CTX *context);
/* A client that accepts only a certificate for `host`, which is a name or an address. */
SSL *tls_client_new(SSL_CTX *context, const struct sip_flow *peer, const char *host, bool wildcard);
/* Frees what only the handshake needed. */
void tls_settle(SSL *tls);
void tls_free(SSL *tls);
/* Why the handshake failed, if it was for the peer's certificate; else NULL. */
const char *tls_certificate_problem(const SSL *tls);
