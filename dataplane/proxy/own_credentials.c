#include "dataplane/proxy/own_credentials.h"

#include "dataplane/sip/credentials.h"

unsigned own_credentials_find(const struct proxy *proxy, const struct sip_msg *msg,
                              struct str lines[MOST_OWN_CREDENTIALS])
{
    static const enum sip_header headers[] = {SIP_H_PROXY_AUTHORIZATION, SIP_H_AUTHORIZATION};
    unsigned count = 0;

    for (size_t i = 0; i < ARRAY_SIZE(headers) && proxy->policy->config->has_realm; i++) {
        for (struct sip_field field = {0}; sip_next_line(msg, headers[i], &field);) {
            if (policy_serves(proxy->policy, &proxy->tables->keys,
                              sip_credentials_realm(sip_field_value(msg, field))) &&
                count++ < MOST_OWN_CREDENTIALS)
                lines[count - 1] = sip_field_line(msg, field);
        }
    }
    return count;
}
