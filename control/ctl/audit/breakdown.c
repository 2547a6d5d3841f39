#include "control/ctl/audit/breakdown.h"

#include <glib.h>
#include <stdlib.h>

#include "dataplane/sip/fields.h"

static const char *const long_names[SIP_H_COUNT] = {
#define X(id, name, compact) [SIP_H_##id] = name,
    SIP_HEADERS(X)
#undef X
};

static struct share *share_like(struct breakdown *breakdown, const struct share *like)
{
    struct share *place = breakdown->shares;

    for (struct share *share = place; share < breakdown->shares + breakdown->count; share++) {
        if (share->is_body == like->is_body && strcasecmp(share->name, like->name) == 0)
            return share;
        if (share->bytes < place->bytes)
            place = share;
    }
    if (breakdown->count < MAX_SHARES)
        place = &breakdown->shares[breakdown->count++];
    *place = *like;
    place->bytes = place->messages = 0;
    return place;
}

static void note(struct breakdown *breakdown, struct str name, bool is_body, size_t bytes)
{
    struct share like = {.is_body = is_body};

    for (size_t i = 0; i < MIN(name.len, sizeof(like.name) - 1); i++)
        like.name[i] = g_ascii_isprint(name.p[i]) ? name.p[i] : '?';
    struct share *share = share_like(breakdown, &like);
    share->bytes += bytes;
    share->messages = 1;
}

void breakdown_of_message(struct breakdown *breakdown, const struct sip_msg *msg, size_t body)
{
    struct str type = sip_value(msg, SIP_H_CONTENT_TYPE);

    breakdown->count = 0;
    for (struct sip_field field = {0}; sip_next_field(msg, &field);)
        if (field.label)
            note(breakdown, field.id ? str_of(long_names[field.id]) : sip_field_name(msg, field),
                 false, field.end - field.start);
    if (body)
        note(breakdown, type.len ? sip_before_params(type) : STR("no type"), true, body);
    breakdown_sort(breakdown);
}

void breakdown_add(struct breakdown *sum, const struct breakdown *more)
{
    for (size_t i = 0; i < more->count; i++) {
        struct share *share = share_like(sum, &more->shares[i]);
        share->bytes += more->shares[i].bytes;
        share->messages += more->shares[i].messages;
    }
}

static int larger_first(const void *one, const void *other)
{
    const struct share *a = one, *b = other;

    return a->bytes == b->bytes ? strcmp(a->name, b->name) : a->bytes > b->bytes ? -1 : 1;
}

void breakdown_sort(struct breakdown *breakdown)
{
    qsort(breakdown->shares, breakdown->count, sizeof(breakdown->shares[0]), larger_first);
}
