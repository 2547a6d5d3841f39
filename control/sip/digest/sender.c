#include "control/sip/digest/sender.h"

/* NULL unless it is a served one. */
static char *domain_of(const struct config *config, struct str text)
{
    struct sip_uri uri;

    if (!sip_parse_uri(text, &uri) || !sip_uri_is_sip(&uri))
        return NULL;
    g_autofree char *domain = canonical_host(&uri.host);
    return config_serves(config, domain) ? g_steal_pointer(&domain) : NULL;
}

static char *likely_domain(const struct config *config, const struct sip_msg *msg)
{
    struct str preferred = sip_value(msg, SIP_H_P_PREFERRED_IDENTITY);
    struct sip_address identity = {0};
    char *domain = NULL;

    if (preferred.len)
        sip_parse_address(sip_cut_value(&preferred), &identity);
    const struct str hints[] = {msg->from.uri, identity.uri, msg->to.uri};
    for (size_t i = 0; i < ARRAY_SIZE(hints) && !domain; i++)
        domain = hints[i].len ? domain_of(config, hints[i]) : NULL;
    return domain || !config->domains->len ? domain : g_strdup(TEXT_AT(config->domains, 0));
}

/* RFC 3323 §4.1.1.3; many phones keep their own domain. */
static bool is_anonymous(const struct sip_uri *from)
{
    return str_eq_nocase(from->user, STR("anonymous")) ||
           str_eq_nocase(from->host.text, STR("anonymous.invalid"));
}

enum verdict sender_check(struct digest_check *check, GString *headers)
{
    const struct message *request = check->request;
    const struct config *config = request->runtime->config;
    struct sip_uri from;
    bool parsed = sip_parse_uri(request->msg.from.uri, &from);
    bool is_anyone = request->report.flags & API_IN_DIALOG || (parsed && is_anonymous(&from));
    g_autofree char *realm =
        is_anyone ? likely_domain(config, &request->msg) : domain_of(config, request->msg.from.uri);

    if (!realm || (!is_anyone && !from.user.len)) {
        append_warning(headers, "From must name a user of this node, or be anonymous");
        return VERDICT_FORBIDDEN;
    }
    check->as_proxy = true;
    check->realm = realm;
    check->user = is_anyone ? STR_NONE : from.user;
    enum verdict verdict = digest_check(check, headers);
    check->realm = NULL;
    return verdict;
}
