#include "control/config/certificates.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <unistd.h>

G_DEFINE_AUTOPTR_CLEANUP_FUNC(BIO, BIO_free)
G_DEFINE_AUTOPTR_CLEANUP_FUNC(EVP_PKEY, EVP_PKEY_free)
G_DEFINE_AUTOPTR_CLEANUP_FUNC(SSL_CTX, SSL_CTX_free)

/* NOLINTNEXTLINE(readability-non-const-parameter): the type is OpenSSL's */
static int give_no_passphrase(char *buffer, int size, int writing, void *asked)
{
    (void)buffer;
    (void)size;
    (void)writing;
    if (asked)
        *(bool *)asked = true;
    return -1;
}

static bool refuse(struct config_error *error, const struct setting *file, const char *cause)
{
    ERR_clear_error();
    return config_fail(error, file->line, "cannot use %s: %s", file->text, cause);
}

static bool is_readable(const struct setting *file, struct config_error *error)
{
    if (g_file_test(file->text, G_FILE_TEST_IS_DIR))
        return refuse(error, file, "it is a directory; give one PEM file");
    return eaccess(file->text, R_OK) == 0 || refuse(error, file, g_strerror(errno));
}

/* Why OpenSSL has just refused a file of certificates. */
static const char *certificate_fault(void)
{
    unsigned long code = ERR_peek_error();
    const char *reason = ERR_reason_error_string(code);

    if (ERR_GET_LIB(code) == ERR_LIB_SSL && reason)
        return reason;
    return "it has no certificate in PEM, or a damaged one; a certificate starts with "
           "-----BEGIN CERTIFICATE-----";
}

static void check_key(const X509 *own, const struct setting *certificate, const struct setting *key,
                      struct config_error *error)
{
    g_autoptr(BIO) file = BIO_new_file(key->text, "r");
    bool locked = false;
    g_autoptr(EVP_PKEY) secret =
        file ? PEM_read_bio_PrivateKey(file, NULL, give_no_passphrase, &locked) : NULL;
    g_autofree char *mismatch =
        g_strdup_printf("it does not match the first certificate in %s", certificate->text);

    if (locked)
        refuse(error, key, "it has a passphrase; write it without one, with `openssl pkey`");
    else if (!secret)
        refuse(error, key, "it has no private key in PEM");
    else if (X509_check_private_key(own, secret) != 1)
        refuse(error, key, mismatch);
}

/* Through a context, as at the start, since that also refuses a key or a hash that is too weak. */
static void check_pair(const struct setting *certificate, const struct setting *key,
                       struct config_error *error)
{
    g_autoptr(SSL_CTX) context = SSL_CTX_new(TLS_method());

    if (!is_readable(certificate, error) || !is_readable(key, error))
        return;
    if (SSL_CTX_use_certificate_chain_file(context, certificate->text) != 1)
        refuse(error, certificate, certificate_fault());
    else
        check_key(SSL_CTX_get0_certificate(context), certificate, key, error);
}

static void check_authorities(const struct setting *ca, struct config_error *error)
{
    g_autoptr(SSL_CTX) context = SSL_CTX_new(TLS_method());

    if (is_readable(ca, error) && SSL_CTX_load_verify_file(context, ca->text) != 1)
        refuse(error, ca, certificate_fault());
}

void certificates_check(const struct config *config, struct config_error *error)
{
    if (config->tls.certificate.text)
        check_pair(&config->tls.certificate, &config->tls.key, error);
    if (config->tls.ca.text)
        check_authorities(&config->tls.ca, error);
    if (config->css.certificate.text && config->css.listen.text)
        check_pair(&config->css.certificate, &config->css.key, error);
}

static char *describe_date(const char *words, const ASN1_TIME *date)
{
    struct tm utc = {0};
    char text[32] = "";

    if (ASN1_TIME_to_tm(date, &utc) == 1)
        strftime(text, sizeof(text), "%F %R UTC", &utc);
    return g_strdup_printf("%s %s", words, text);
}

/* NULL if it is valid now. */
static char *date_fault(const X509 *certificate)
{
    if (X509_cmp_current_time(X509_get0_notAfter(certificate)) < 0)
        return describe_date("expired on", X509_get0_notAfter(certificate));
    if (X509_cmp_current_time(X509_get0_notBefore(certificate)) > 0)
        return describe_date("is not valid until", X509_get0_notBefore(certificate));
    return NULL;
}

/* A chain needs all of its certificates. A bundle of authorities often has some that are over. */
static void look_at_dates(struct warnings *warnings, const struct setting *given, bool is_chain)
{
    /* A pipe could be read only once. */
    bool is_file = given->text && g_file_test(given->text, G_FILE_TEST_IS_REGULAR);
    g_autoptr(BIO) file = is_file ? BIO_new_file(given->text, "r") : NULL;
    g_autofree char *first_fault = NULL;
    bool any_valid = false;

    for (X509 *one; file && (one = PEM_read_bio_X509_AUX(file, NULL, give_no_passphrase, NULL));) {
        g_autofree char *fault = date_fault(one);
        any_valid |= !fault;
        if (!first_fault)
            first_fault = g_steal_pointer(&fault);
        X509_free(one);
    }
    ERR_clear_error();
    if (first_fault && (is_chain || !any_valid))
        warn_at(warnings, given->line, "a certificate in %s %s", given->text, first_fault);
}

void certificates_look_at_dates(struct warnings *warnings)
{
    look_at_dates(warnings, &warnings->config->tls.certificate, true);
    look_at_dates(warnings, &warnings->config->tls.ca, false);
    look_at_dates(warnings, &warnings->config->css.certificate, true);
}
