/* SIP URIs (RFC 3261 §19.1). */
#pragma once

#include "dataplane/sip/transport.h"
#include "dataplane/sip/writer.h"

#define SIP_MAX_HOST 255

enum sip_scheme {
    SIP_SCHEME_SIP,
    SIP_SCHEME_SIPS,
    SIP_SCHEME_TEL,
    SIP_SCHEME_SERVICE, /* urn:service: (RFC 5031) */
    SIP_SCHEME_OTHER,
};

struct sip_host {
    struct str text;     /* IPv6 keeps its brackets */
    struct ip_addr addr; /* if `numeric` */
    uint16_t port;       /* 0 if unstated */
    bool numeric;
};

/* For a scheme other than sip and sips, the parts are empty. */
struct sip_uri {
    struct str text;
    struct str user;    /* still escaped, without the password */
    struct str params;  /* from the first semicolon */
    struct str headers; /* from the question mark */
    struct str maddr;
    struct sip_host host;
    uint32_t max_size; /* 0 if unstated */
    uint8_t scheme;
    uint8_t transport;
    bool loose; /* it has `lr` */
};

/* Reads host[:port]. Returns where it ends, or NULL if it is malformed. */
const char *sip_read_host(const char *p, const char *end, struct sip_host *host);
/* The same, for a caller that may never need the host as an address. */
const char *sip_read_host_port(const char *p, const char *end, struct str *host, uint16_t *port);
bool sip_parse_uri(struct str text, struct sip_uri *uri);

/* A name that ends in several dots keeps them all. */
static inline struct str sip_without_final_dot(struct str name)
{
    name.len -= name.len > 1 && str_end(name)[-1] == '.' && str_end(name)[-2] != '.';
    return name;
}

static inline bool sip_uri_is_sip(const struct sip_uri *uri)
{
    return uri->scheme <= SIP_SCHEME_SIPS;
}

/* The transport that the URI calls for, or SIP_TRANSPORT_UNSTATED. */
enum sip_transport sip_uri_transport(const struct sip_uri *uri);
/* RFC 3263 §4: its host, or the maddr that stands in for that. */
struct sip_host sip_uri_next_host(const struct sip_uri *uri);
/* Where a URI with an address leads. False if it has a name. `fallback` is for no transport. */
bool sip_uri_flow(const struct sip_uri *uri, enum sip_transport fallback, struct sip_flow *flow);
/* A max-size holds for its URI's transport only, which is UDP unless it says otherwise. */
uint32_t sip_uri_max_size(const struct sip_uri *uri, enum sip_transport transport);
/* Removes the first byte of a string that is not empty, or the %XX that stands for one. */
char sip_cut_unescaped(struct str *text);
/* One spelling for all that compare equal: lower case, no final dot, shortest IPv6. */
void sip_put_canonical_host(struct writer *out, const struct sip_host *host);
/* Likewise, escaping exactly what must be escaped in a user part. */
void sip_put_canonical_user(struct writer *out, struct str user);
