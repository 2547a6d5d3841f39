#include "control/sip/transport/tls.h"

#include <openssl/err.h>
#include <openssl/x509v3.h>

#include "control/sip/transport/tls_sessions.h"

static SSL_CTX *refuse(SSL_CTX *context, const struct config *config, const struct setting *file,
                       char **error)
{
    unsigned long code = ERR_peek_error();
    const char *reason =
        ERR_SYSTEM_ERROR(code) ? g_strerror(ERR_GET_REASON(code)) : ERR_reason_error_string(code);

    *error = g_strdup_printf("%s:%d: cannot use %s: %s", config->file, file->line, file->text,
                             reason ? reason : "it is not PEM");
    ERR_clear_error();
    SSL_CTX_free(context);
    return NULL;
}

SSL_CTX *tls_context_new(const struct setting *certificate, const struct setting *key,
                         const struct config *config, char **error)
{
    SSL_CTX *context = SSL_CTX_new(TLS_method());

    if (!context)
        g_error("OpenSSL does not start");
    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_IGNORE_UNEXPECTED_EOF);
    SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS);
    if (certificate->text && SSL_CTX_use_certificate_chain_file(context, certificate->text) != 1)
        return refuse(context, config, certificate, error);
    if (key->text && (SSL_CTX_use_PrivateKey_file(context, key->text, SSL_FILETYPE_PEM) != 1 ||
                      SSL_CTX_check_private_key(context) != 1))
        return refuse(context, config, key, error);
    return context;
}

/* What a client's certificate is checked against, if it is. */
static char *trust_of(const struct config *config)
{
    g_autofree char *authorities = NULL;

    if (config->tls.verify_clients && config->tls.ca.text)
        g_file_get_contents(config->tls.ca.text, &authorities, NULL, NULL);
    return g_strdup_printf("%d %s", config->tls.verify_clients, authorities ? authorities : "");
}

SSL_CTX *tls_sip_context_new(const struct config *config, SSL_CTX *previous, char **error)
{
    SSL_CTX *context = tls_context_new(&config->tls.certificate, &config->tls.key, config, error);

    if (!context)
        return NULL;
    if (!config->tls.ca.text)
        SSL_CTX_set_default_verify_paths(context);
    else if (SSL_CTX_load_verify_file(context, config->tls.ca.text) != 1)
        return refuse(context, config, &config->tls.ca, error);
    g_autofree char *trust = trust_of(config);
    /* There is no telling whether the system's authorities have changed. */
    bool may_resume = !config->tls.verify_clients || config->tls.ca.text;
    tls_sessions_enable(context, may_resume ? previous : NULL, trust);
    SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
    if (config->tls.verify_clients)
        SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    return context;
}

/* RFC 5922 §7.1: a SIP domain may also be named by a URI, which OpenSSL does not look at. */
static bool names_sip_domain(X509 *certificate, const char *host)
{
    GENERAL_NAMES *names = X509_get_ext_d2i(certificate, NID_subject_alt_name, NULL, NULL);
    g_autofree char *wanted = g_strconcat("sip:", host, NULL);
    bool found = false;

    for (int i = 0; !found && i < sk_GENERAL_NAME_num(names); i++) {
        const GENERAL_NAME *name = sk_GENERAL_NAME_value(names, i);
        found =
            name->type == GEN_URI &&
            str_eq_nocase(
                (struct str){(const char *)ASN1_STRING_get0_data(name->d.uniformResourceIdentifier),
                             (size_t)ASN1_STRING_length(name->d.uniformResourceIdentifier)},
                str_of(wanted));
    }
    GENERAL_NAMES_free(names);
    return found;
}

static int verify(int passed, X509_STORE_CTX *store)
{
    const char *host = X509_VERIFY_PARAM_get0_host(X509_STORE_CTX_get0_param(store), 0);

    if (passed || X509_STORE_CTX_get_error(store) != X509_V_ERR_HOSTNAME_MISMATCH || !host ||
        !names_sip_domain(X509_STORE_CTX_get0_cert(store), host))
        return passed;
    X509_STORE_CTX_set_error(store, X509_V_OK);
    return 1;
}

static SSL *tls_new(SSL_CTX *context, void (*set_role)(SSL *tls))
{
    SSL *tls = SSL_new(context);

    if (!tls)
        g_error("out of memory");
    set_role(tls);
    return tls;
}

SSL *tls_server_new(SSL_CTX *context)
{
    return tls_new(context, SSL_set_accept_state);
}

SSL *tls_client_new(SSL_CTX *context, const struct sip_flow *peer, const char *host, bool wildcard)
{
    SSL *tls = tls_new(context, SSL_set_connect_state);
    char text[IP_TEXT_SIZE];
    struct ip_addr addr;

    /* No certificate is shown on resuming, so the session must have passed the same checks. */
    tls_sessions_resume(tls, g_strdup_printf("%s %u %d %s", ip_format(&peer->remote, text).p,
                                             peer->port, wildcard, host));
    SSL_set_verify(tls, SSL_VERIFY_PEER, verify);
    if (ip_parse(str_of(host), &addr)) {
        X509_VERIFY_PARAM_set1_ip(SSL_get0_param(tls), ip_wire(&addr), ip_wire_size(&addr));
    } else {
        /* RFC 5922 §7.2 forbids wildcards, which many carriers use all the same. */
        SSL_set_hostflags(tls, wildcard ? X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS
                                        : X509_CHECK_FLAG_NO_WILDCARDS);
        SSL_set1_host(tls, host);
        SSL_set_tlsext_host_name(tls, host);
    }
    return tls;
}

static void empty_key(EVP_PKEY *key)
{
    /* A key loses its contents when it is given a type. */
    if (EVP_PKEY_set_type(key, EVP_PKEY_X25519) != 1)
        ERR_clear_error();
    EVP_PKEY_free(key);
}

/*
 * OpenSSL keeps both ephemeral keys for as long as the connection, only so that it can be asked for
 * them. With P-256 they are a quarter of what an idle connection holds.
 */
void tls_settle(SSL *tls)
{
    EVP_PKEY *key;

    if (SSL_get_tmp_key(tls, &key) == 1)
        empty_key(key);
    if (SSL_get_peer_tmp_key(tls, &key) == 1)
        empty_key(key);
}

void tls_free(SSL *tls)
{
    /* Phones seldom close in good order, and OpenSSL would forget the session for that. */
    SSL_set_shutdown(tls, SSL_SENT_SHUTDOWN);
    SSL_free(tls);
}

const char *tls_certificate_problem(const SSL *tls)
{
    long result = tls ? SSL_get_verify_result(tls) : X509_V_OK;
    return result == X509_V_OK ? NULL : X509_verify_cert_error_string(result);
}
