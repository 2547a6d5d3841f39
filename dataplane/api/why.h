/* What a verdict alone does not say: which rule, limit or tunnel a decision came from. */
#pragma once

#include "dataplane/api/settings.h"

enum api_cause {
    API_CAUSE_NONE,

    /* Of VERDICT_FORBIDDEN. */
    API_CAUSE_NO_RULE,         /* no domain or route takes the Request-URI */
    API_CAUSE_FOREIGN_ROUTE,   /* an untrusted sender's Route names another hop */
    API_CAUSE_NO_ROUTE_SET,    /* inside a dialog, no Route is one of ours */
    API_CAUSE_BAD_TOKEN,       /* a Route of ours is not as we gave it */
    API_CAUSE_LEAKED_TOKEN,    /* the route set would show a phone what only a server may have */
    API_CAUSE_TRUSTED_ADDRESS, /* the source address belongs behind another interface */
    API_CAUSE_ADVERT,

    /* Of VERDICT_NOT_FOUND: the URI names the node itself, and no served domain. */
    API_CAUSE_OWN_ADDRESS,

    /* Whose size limit was the smallest. */
    API_CAUSE_MTU,
    API_CAUSE_INTERFACE_LIMIT,
    API_CAUSE_TRUNK_LIMIT,
    API_CAUSE_ROUTE_LIMIT,
    API_CAUSE_TARGET_LIMIT,
    API_CAUSE_TRANSPORT_LIMIT,

    API_CAUSE_COUNT,
};

/* What chose a request's next hop. */
enum api_rule {
    API_RULE_NONE,
    API_RULE_ROUTE,
    API_RULE_USER,
    API_RULE_REQUEST_URI,
    API_RULE_NODE,
    API_RULE_REGISTRAR,
};

struct api_why {
    struct sip_flow toward; /* where the message was to go, if that is known */
    uint16_t route_from;    /* these two are as in the api_route of API_RULE_ROUTE */
    uint32_t route_identity;
    uint32_t rate; /* that the call asked of `tunnel` */
    uint8_t rule;
    uint8_t cause;
    uint8_t fault; /* a sip_fault */
    char tunnel[API_NAME_SIZE];
};
