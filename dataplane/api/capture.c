#include "dataplane/api/capture.h"

#include "dataplane/sip/uri_compare.h"

/* A worker challenges REGISTERs for the registrar, so who asks for the one wants the other. */
static bool has_verdict(const struct api_filter *filter, const struct api_captured *captured)
{
    if (!filter->verdict)
        return !captured->again;
    return filter->verdict == captured->verdict ||
           (filter->verdict == VERDICT_TO_REGISTRAR && captured->verdict == VERDICT_CHALLENGED);
}

static bool has_address(const struct api_filter *filter, const struct sip_flow *flow)
{
    return ip_is_set(&flow->remote) &&
           (ip_in_prefix(&flow->remote, &filter->prefix, filter->prefix_length) ||
            ip_in_prefix(&flow->local, &filter->prefix, filter->prefix_length));
}

static bool names_user(const struct api_filter *filter, struct str text)
{
    struct sip_uri uri;

    if (!sip_parse_uri(text, &uri))
        return false;
    struct str user = sip_uri_is_sip(&uri) ? uri.user : uri.text;
    if (!sip_uri_is_sip(&uri))
        str_cut(&user, ':');
    return sip_user_equal(str_cut(&user, ';'), API_FIELD(filter->user)) &&
           (!*filter->domain ||
            (sip_uri_is_sip(&uri) && str_eq_nocase(uri.host.text, API_FIELD(filter->domain))));
}

static bool has_user(const struct api_filter *filter, const struct sip_msg *msg)
{
    return !msg->fault && msg->call_id.len &&
           (names_user(filter, msg->from.uri) || names_user(filter, msg->to.uri) ||
            (msg->is_request && names_user(filter, msg->uri.text)));
}

static bool has_headers(const struct api_filter *filter, const struct sip_msg *msg)
{
    if (!msg)
        return !*filter->call_id && !*filter->method && !*filter->user;
    return (!*filter->call_id || str_eq(msg->call_id, API_FIELD(filter->call_id))) &&
           (!*filter->method || str_eq_nocase(msg->method_name, API_FIELD(filter->method))) &&
           (!*filter->user || has_user(filter, msg));
}

uint8_t filters_matching(const struct api_filters *filters, const struct api_captured *captured,
                         const struct sip_msg *msg)
{
    uint8_t matching = 0;

    for (unsigned i = 0; i < API_MAX_CAPTURES; i++) {
        const struct api_filter *filter = &filters->list[i];
        if (filter->active && has_verdict(filter, captured) && has_headers(filter, msg) &&
            (!filter->most_status || (captured->status >= filter->least_status &&
                                      captured->status <= filter->most_status)) &&
            (!ip_is_set(&filter->prefix) || has_address(filter, &captured->source) ||
             has_address(filter, &captured->next_hop)))
            matching |= 1U << i;
    }
    return matching;
}
