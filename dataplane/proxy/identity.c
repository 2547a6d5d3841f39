#include "dataplane/proxy/identity.h"

/* Ours comes first. Remote-Party-ID never became a standard, but PBXs believe it all the same. */
static const enum sip_header identity_headers[] = {
    SIP_H_P_ASSERTED_IDENTITY, SIP_H_P_PREFERRED_IDENTITY, SIP_H_REMOTE_PARTY_ID};

/* RFC 3323 parts the values with semicolons, and some phones with commas. */
static bool asks_for_privacy(const struct sip_msg *msg)
{
    struct sip_values values = sip_values_of(msg, SIP_H_PRIVACY);

    for (struct str value; sip_next_value(&values, &value);)
        while (value.len)
            if (str_eq_nocase(str_trim(str_cut(&value, ';')), STR("id")))
                return true;
    return false;
}

bool identity_is_excessive(const struct sip_msg *msg)
{
    unsigned count = 0;

    for (size_t i = 0; i < ARRAY_SIZE(identity_headers); i++)
        for (struct sip_field field = {0};
             count <= MOST_IDENTITY_LINES && sip_next_line(msg, identity_headers[i], &field);)
            count++;
    return count > MOST_IDENTITY_LINES;
}

void identity_screen(const struct proxy *proxy, const struct job *job, const struct sip_flow *to,
                     struct sip_splice *splice)
{
    const struct sip_msg *msg = &job->msg;
    /* A response that control passes on was screened as it came. */
    bool came_by_edge = submit_of(job)->op != API_OP_RESPOND &&
                        proxy_interface(proxy, job->source.interface)->asserts_identity;
    bool withheld = to &&
                    (came_by_edge || proxy_interface(proxy, to->interface)->asserts_identity) &&
                    asks_for_privacy(msg) && !trust_of(proxy, to).trusted;
    bool is_ours = job_has(job, API_ASSERTED) && !withheld;

    if (!withheld && (!came_by_edge || from_trusted(job)))
        return;
    for (size_t i = 0; i < ARRAY_SIZE(identity_headers); i++)
        for (struct sip_field field = {0}; sip_next_line(msg, identity_headers[i], &field);
             is_ours = false)
            if (!is_ours)
                sip_splice_replace(splice, sip_field_line(msg, field), STR_NONE);
}
