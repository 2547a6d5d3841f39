#include "control/sip/css/parts.h"

static bool is_sealed(struct str type)
{
    return mime_is(type, STR("multipart/signed")) || mime_is(type, STR("multipart/encrypted"));
}

/* A moved part's headers are written again, and no line may then pass for a boundary or a blank. */
static bool are_headers(struct str headers)
{
    for (struct str name, value; headers.len;) {
        struct str line = mime_cut_header(&headers, &name, &value);
        if (!name.len || name.p != line.p || *name.p == '-')
            return false;
    }
    return true;
}

/* NOLINTNEXTLINE(misc-no-recursion): bounded by MIME_MAX_DEPTH */
static bool collect(struct str type, struct str body, unsigned depth, struct parts *parts)
{
    unsigned before = parts->count;
    struct mime_parts walk;
    struct mime_part part;
    bool sound = true;

    if (depth == MIME_MAX_DEPTH || is_sealed(type) || !mime_parts_of(type, body, &walk))
        return false;
    while (sound && mime_next_part(&walk, &part)) {
        struct str inner = mime_header(part.headers, STR("Content-Type"));
        if (mime_is(inner, STR(MIME_EXTERNAL_BODY)) ||
            collect(inner, part.content, depth + 1, parts))
            continue;
        sound = parts->count < MAX_PARTS && are_headers(part.headers);
        if (sound)
            parts->list[parts->count++] = part;
    }
    if (!sound || !walk.closed)
        parts->count = before;
    return sound && walk.closed;
}

bool parts_find(const struct sip_msg *request, struct parts *parts)
{
    parts->count = 0;
    if (sip_has(request, SIP_H_CONTENT_ENCODING) ||
        !collect(sip_value(request, SIP_H_CONTENT_TYPE), request->body, 0, parts))
        return false;
    for (unsigned i = 0; i < parts->count; i++) {
        unsigned at = i;
        for (; at && parts->list[parts->by_size[at - 1]].text.len < parts->list[i].text.len; at--)
            parts->by_size[at] = parts->by_size[at - 1];
        parts->by_size[at] = i;
    }
    return true;
}
