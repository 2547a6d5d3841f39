#include "control/sip/digest/digest.h"

#include <openssl/crypto.h>
#include <osipparser2/osip_parser.h>

#include "control/config/compile.h"
#include "control/sip/digest/challenges.h"
#include "dataplane/sip/uri_compare.h"

G_DEFINE_AUTOPTR_CLEANUP_FUNC(osip_authorization_t, osip_authorization_free)

static const char stale[] = "its nonce is old, used, or from another address";
static const char try_md5[] =
    "its SHA-256 answer is wrong, or its user was imported with an MD5 ha1 alone";

static struct api_digest settings_for(const struct message *request)
{
    struct api_digest digest = config_compile_digest(request->runtime->config);

    digest.keys = *link_digest_keys(request->link);
    return digest;
}

static enum verdict challenge(struct digest_check *check, GString *headers, enum verdict verdict,
                              const char *problem)
{
    const struct message *request = check->request;
    struct api_digest digest = settings_for(request);
    struct challenge terms = {.realm = str_of(check->realm),
                              .serial = nonces_next_serial(check->nonces),
                              .now = ticks_now(),
                              .as_proxy = check->as_proxy,
                              .other_offer = check->other_offer,
                              .stale = problem == stale || problem == try_md5};
    char lines[DIGEST_ALGORITHMS * (SIP_MAX_HOST + CHALLENGE_BESIDE_REALM)];
    struct writer out = writer_on(lines, sizeof(lines));

    check->problem = problem;
    if (problem == try_md5) {
        digest.algorithm_count = 1;
        digest.algorithms[0] = DIGEST_MD5;
    }
    challenge_put(&out, &digest, &terms, &request->msg, &request->report.source.remote);
    append(headers, written(&out));
    return verdict;
}

/* With their quotes removed; NULL unless they are Digest credentials with all that those need. */
static osip_authorization_t *parse_credentials(struct str value)
{
    g_autofree char *text = text_unfolded(value);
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

/* The user, if the username is "user@realm"; else NULL. */
static char *short_name(const osip_authorization_t *given)
{
    const char *at = strrchr(given->username, '@');

    return at && g_ascii_strcasecmp(at + 1, given->realm) == 0
               ? text_dup(str_range(given->username, at))
               : NULL;
}

static bool response_is_right(const struct digest_check *check, const osip_authorization_t *given,
                              enum digest_algorithm algorithm, const GString *secret)
{
    g_autofree char *method = text_dup(check->request->msg.method_name);
    g_autoptr(GString) request = digest_of(algorithm, method, given->uri, NULL);
    /* The same work for an unknown user, so that timing does not tell who exists. */
    const char *hash = secret ? secret->str : "";
    g_autoptr(GString) right = given->message_qop
                                   ? digest_of(algorithm, hash, given->nonce, given->nonce_count,
                                               given->cnonce, "auth", request->str, NULL)
                                   : digest_of(algorithm, hash, given->nonce, request->str, NULL);

    return strlen(given->response) == right->len &&
           CRYPTO_memcmp(given->response, right->str, right->len) == 0 && secret &&
           *secret->str != HASH_UNKNOWN;
}

/* Returns what is wrong; or NULL, and who it is in `user`. */
static const char *check_password(const struct digest_check *check,
                                  const osip_authorization_t *given, char **user)
{
    struct api_digest digest = settings_for(check->request);
    enum digest_algorithm algorithm = 0;

    while (given->algorithm && algorithm < DIGEST_ALGORITHMS &&
           g_ascii_strcasecmp(given->algorithm, digest_algorithm_names[algorithm]) != 0)
        algorithm++;
    if (!digest_takes(&digest, algorithm) ||
        (given->message_qop &&
         (strcmp(given->message_qop, "auth") != 0 || !given->cnonce || !given->nonce_count)))
        return "it answers with an algorithm or a qop that is not taken";

    g_autoptr(GString) secret =
        users_hash(check->users, given->username, given->realm, algorithm, false);
    bool full_name = !secret && (*user = short_name(given));
    if (full_name)
        secret = users_hash(check->users, *user, given->realm, algorithm, true);
    else
        *user = g_strdup(given->username);
    if (response_is_right(check, given, algorithm, secret))
        return NULL;
    /* The same for every name in the domain, so that the challenge does not tell who exists. */
    if (algorithm != DIGEST_MD5 && digest_takes(&digest, DIGEST_MD5) &&
        users_may_need_md5(check->users, given->realm))
        return try_md5;
    if (secret && *secret->str == HASH_UNKNOWN)
        return "its user was imported with no hash for this algorithm";
    if (secret)
        return "its password is wrong";
    return full_name ? "no user has a password for this username with its domain; "
                       "`sipweirctl user add` sets one"
                     : "its username is unknown";
}

static bool is_user(const char *name, struct str escaped)
{
    while (escaped.len && *name && sip_cut_unescaped(&escaped) == *name)
        if (!*++name)
            return !escaped.len;
    return false;
}

/* Whether it is what the sender knows this node by. */
static bool names_node(const struct message *request, const struct sip_host *host)
{
    const struct config *config = request->runtime->config;
    const struct sip_flow *source = &request->report.source;
    const char *name = source->interface < config->interfaces->len
                           ? INTERFACE(config, source->interface)->advertise.text
                           : NULL;
    struct sip_host advertised;

    return (host->numeric && ip_eq(&host->addr, &source->local)) ||
           (name && parse_host(name, &advertised) && sip_host_equal(host, &advertised));
}

static bool names_same_callee(const struct sip_uri *signed_uri, const struct sip_uri *uri,
                              const struct message *request)
{
    if (!sip_uri_is_sip(signed_uri) || !sip_uri_is_sip(uri))
        return str_eq_nocase(sip_before_params(signed_uri->text), sip_before_params(uri->text));
    return sip_user_equal(signed_uri->user, uri->user) &&
           (sip_host_equal(&signed_uri->host, &uri->host) ||
            names_node(request, &signed_uri->host));
}

/* RFC 7616 §3.4.6. Some phones sign only the server's name, or their own in a REGISTER. */
static bool is_for_request(const struct message *request, const char *text)
{
    const struct sip_msg *msg = &request->msg;
    struct sip_uri signed_uri;
    struct sip_uri to;

    if (!sip_parse_uri(str_of(text), &signed_uri))
        return !strchr(text, '@');
    return (sip_uri_is_sip(&signed_uri) && !signed_uri.user.len) ||
           names_same_callee(&signed_uri, &msg->uri, request) ||
           (msg->method == SIP_REGISTER && sip_parse_uri(msg->to.uri, &to) &&
            names_same_callee(&signed_uri, &to, request));
}

static enum verdict verify(struct digest_check *check, const osip_authorization_t *given,
                           GString *headers)
{
    const struct message *request = check->request;
    g_autofree char *user = NULL;
    const char *problem = is_for_request(request, given->uri)
                              ? check_password(check, given, &user)
                              : "its credentials are for another Request-URI";

    if (problem)
        return challenge(check, headers, VERDICT_BAD_CREDENTIALS, problem);
    /* Without qop there is no count, and a nonce serves once. */
    uint64_t count =
        given->message_qop ? g_ascii_strtoull(given->nonce_count, NULL, 16) : UINT32_MAX;
    struct api_digest digest = settings_for(request);
    if (!nonce_use(check->nonces, &digest, str_of(given->nonce), &request->report.source,
                   (uint32_t)count, request->msg.text))
        return challenge(check, headers, VERDICT_CHALLENGED, stale);
    if (check->user.len && !is_user(user, check->user))
        return VERDICT_WRONG_USER;
    if (check->as_proxy) {
        g_autofree char *escaped = g_uri_escape_string(user, "+*", FALSE);
        g_autofree char *uri = g_strconcat("sip:", escaped, "@", given->realm, NULL);
        check->aor = canonical_aor(str_of(uri));
    }
    return VERDICT_NONE;
}

/* For a sender whose domain had to be guessed: its username may tell. */
static enum verdict verify_anyone(struct digest_check *check, const osip_authorization_t *given,
                                  GString *headers)
{
    const char *at = strrchr(given->username, '@');
    g_autofree char *domain = at ? g_ascii_strdown(at + 1, -1) : NULL;
    const char *guess = check->realm;

    check->realm =
        domain && config_serves(check->request->runtime->config, domain) ? domain : given->realm;
    enum verdict verdict = verify(check, given, headers);
    check->realm = guess;
    return verdict;
}

enum verdict digest_check(struct digest_check *check, GString *headers)
{
    const struct sip_msg *msg = &check->request->msg;
    enum sip_header header = check->as_proxy ? SIP_H_PROXY_AUTHORIZATION : SIP_H_AUTHORIZATION;

    for (struct sip_field field = {0}; sip_next_line(msg, header, &field);) {
        g_autoptr(osip_authorization_t) given = parse_credentials(sip_field_value(msg, field));
        check->accepted = field;
        if (given && check->user.len && strcmp(given->realm, check->realm) == 0)
            return verify(check, given, headers);
        if (given && !check->user.len &&
            config_serves(check->request->runtime->config, given->realm))
            return verify_anyone(check, given, headers);
    }
    return challenge(check, headers, VERDICT_CHALLENGED,
                     sip_has(msg, header) ? "its credentials are malformed, or for another realm"
                                          : NO_CREDENTIALS);
}
