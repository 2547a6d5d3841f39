/* Finds the credentials in a request that are for one of this node's realms. */
#pragma once

#include "dataplane/proxy/state.h"

#define MOST_OWN_CREDENTIALS 6

static inline bool has_credentials(const struct sip_msg *msg)
{
    return msg->present & (SIP_BIT(SIP_H_AUTHORIZATION) | SIP_BIT(SIP_H_PROXY_AUTHORIZATION));
}

/* Returns how many there are, which may be more than `lines` takes. */
unsigned own_credentials_find(const struct proxy *proxy, const struct sip_msg *msg,
                              struct str lines[MOST_OWN_CREDENTIALS]);
