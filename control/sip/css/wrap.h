/* Rewrites a request so that references stand in for its body (RFC 4483, RFC 8262). */
#pragma once

#include "control/base/text.h"
#include "dataplane/sip/message.h"

struct wrap_order {
    const uint8_t *secret;
    const char *url;
    int64_t expires;
    /* The same for a retransmission, so that it gets the same URLs; else never the same. */
    uint64_t occasion;
    /* The size to get the request down to. With 0, every part that can be made smaller is. */
    uint32_t budget;
    /* We become the sender: only the top Via stays, for the proxy to replace. */
    bool originate;
};

struct content {
    char *id; /* the last segment of its URL */
    char *type;
    char *sha1;
    GString *bytes;
};

struct wrapped {
    GString *request;
    GPtrArray *contents; /* at least one */
    int64_t expires;
    bool originate;
};

/* `request` has a body. The result may be over the budget still, where the headers are. */
struct wrapped *wrap(const struct sip_msg *request, const struct wrap_order *order);
/* Its size without any Via, which is how an originated request leaves. */
size_t size_without_vias(const struct sip_msg *request);
void wrapped_free(struct wrapped *wrapped);
