#include "control/auth/digest.h"

#include <openssl/crypto.h>
#include <osipparser2/osip_parser.h>

#include "control/auth/users.h"

G_DEFINE_AUTOPTR_CLEANUP_FUNC(osip_authorization_t, osip_authorization_free)

static const char *const algorithm_names[DIGEST_ALGORITHMS] = {"MD5", "SHA-256"};

/* libre, baresip's SIP stack, gives up if any one challenge is for another algorithm than MD5. */
static bool knows_only_md5(const struct sip_msg *request)
{
    return str_starts_nocase(sip_value(request, SIP_H_USER_AGENT), STR("baresip"));
}

static bool is_offered(const struct config *config, enum digest_algorithm algorithm)
{
    for (guint i = 0; i < config->registrar.algorithms->len; i++)
        if (*ITEM(config->registrar.algorithms, uint32_t, i) == algorithm)
            return true;
    return false;
}

static enum verdict challenge(const struct digest_check *check, GString *headers,
                              enum verdict verdict, bool stale)
{
    const struct config *config = check->request->node->config;
    bool only_md5 = knows_only_md5(&check->request->msg) && is_offered(config, DIGEST_MD5);
    g_autoptr(GString) nonce = g_string_new(NULL);

    nonce_append(check->nonces, nonce, &check->request->report.source.remote);
    for (guint i = 0; i < config->registrar.algorithms->len; i++) {
        enum digest_algorithm algorithm = *ITEM(config->registrar.algorithms, uint32_t, i);
        if (algorithm == DIGEST_MD5 || !only_md5)
            g_string_append_printf(headers,
                                   "%s-Authenticate: Digest realm=\"%s\", nonce=\"%s\", "
                                   "qop=\"auth\", algorithm=%s%s\r\n",
                                   check->as_proxy ? "Proxy" : "WWW", check->realm, nonce->str,
                                   algorithm_names[algorithm], stale ? ", stale=true" : "");
    }
    return verdict;
}

/* With their quotes removed; NULL unless they are Digest credentials with all that those need. */
static osip_authorization_t *parse_credentials(struct str value)
{
    g_autofree char *text = g_strdelimit(text_dup(value), "\r\n\t", ' ');
    g_autoptr(osip_authorization_t) given = NULL;

    if (osip_authorization_init(&given) != 0 || osip_authorization_parse(given, text) != 0 ||
        !given->auth_type || g_ascii_strcasecmp(given->auth_type, "Digest") != 0)
        return NULL;
    char *parts[] = {given->username, given->realm,       given->nonce,
                     given->uri,      given->response,    given->algorithm,
                     given->cnonce,   given->message_qop, given->nonce_count};
    for (size_t i = 0; i < ARRAY_SIZE(parts); i++) {
        if (parts[i])
            osip_dequote(parts[i]);
        else if (i < 5)
            return NULL;
    }
    return g_steal_pointer(&given);
}

static bool response_is_right(const struct digest_check *check, const osip_authorization_t *given)
{
    enum digest_algorithm algorithm = 0;

    while (given->algorithm && algorithm < DIGEST_ALGORITHMS &&
           g_ascii_strcasecmp(given->algorithm, algorithm_names[algorithm]) != 0)
        algorithm++;
    if (!is_offered(check->request->node->config, algorithm) ||
        (given->message_qop &&
         (strcmp(given->message_qop, "auth") != 0 || !given->cnonce || !given->nonce_count)))
        return false;

    /* The same work for an unknown user, so that timing does not tell who exists. */
    g_autoptr(GString) secret = users_hash(check->db, given->username, check->realm, algorithm);
    g_autofree char *method = text_dup(check->request->msg.method_name);
    g_autoptr(GString) request = digest_of(algorithm, method, given->uri, NULL);
    const char *hash = secret ? secret->str : "";
    g_autoptr(GString) right = given->message_qop
                                   ? digest_of(algorithm, hash, given->nonce, given->nonce_count,
                                               given->cnonce, "auth", request->str, NULL)
                                   : digest_of(algorithm, hash, given->nonce, request->str, NULL);
    return strlen(given->response) == right->len &&
           CRYPTO_memcmp(given->response, right->str, right->len) == 0 && secret;
}

static bool is_user(const char *name, struct str escaped)
{
    while (escaped.len && *name && sip_cut_unescaped(&escaped) == *name)
        if (!*++name)
            return !escaped.len;
    return false;
}

static enum verdict verify(const struct digest_check *check, const osip_authorization_t *given,
                           GString *headers)
{
    const struct message *request = check->request;

    if (!response_is_right(check, given))
        return challenge(check, headers, VERDICT_BAD_CREDENTIALS, false);
    /* Without qop there is no count, and a nonce serves once. */
    uint64_t count =
        given->message_qop ? g_ascii_strtoull(given->nonce_count, NULL, 16) : UINT32_MAX;
    if (!nonce_use(check->nonces, str_of(given->nonce), &request->report.source.remote,
                   (uint32_t)count, request->msg.text, request->report.source.port))
        return challenge(check, headers, VERDICT_CHALLENGED, true);
    return is_user(given->username, check->user) ? VERDICT_NONE : VERDICT_WRONG_USER;
}

enum verdict digest_check(struct digest_check *check, GString *headers)
{
    const struct sip_msg *msg = &check->request->msg;
    enum sip_header header = check->as_proxy ? SIP_H_PROXY_AUTHORIZATION : SIP_H_AUTHORIZATION;

    for (struct sip_field field = {0}; sip_next_line(msg, header, &field);) {
        g_autoptr(osip_authorization_t) given = parse_credentials(sip_field_value(msg, field));
        if (given && strcmp(given->realm, check->realm) == 0) {
            check->accepted = field;
            return verify(check, given, headers);
        }
    }
    return challenge(check, headers, VERDICT_CHALLENGED, false);
}
