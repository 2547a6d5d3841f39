#include "control/ctl/audit/breakdown.h"

#include <glib.h>
#include <stdlib.h>

#include "dataplane/sip/fields.h"

static const char *const long_names[SIP_H_COUNT] = {
#define X(id, name, compact) [SIP_H_##id] = name,
    SIP_HEADERS(X)
#undef X
};

static struct share *share_like(struct space *space, const struct share *like)
{
    struct share *place = space->shares;

    for (struct share *share = place; share < space->shares + space->count; share++) {
        if (share->is_body == like->is_body && strcasecmp(share->name, like->name) == 0)
            return share;
        if (share->bytes < place->bytes)
            place = share;
    }
    if (space->count < MAX_SHARES)
        place = &space->shares[space->count++];
    *place = *like;
    place->bytes = place->messages = 0;
    return place;
}

static void note(struct space *space, struct str name, bool is_body, size_t bytes)
{
    struct share like = {.is_body = is_body};

    for (size_t i = 0; i < MIN(name.len, sizeof(like.name) - 1); i++)
        like.name[i] = g_ascii_isprint(name.p[i]) ? name.p[i] : '?';
    struct share *share = share_like(space, &like);
    share->bytes += bytes;
    share->messages = 1;
}

void space_of_message(struct space *space, const struct sip_msg *msg, size_t body)
{
    struct str type = sip_value(msg, SIP_H_CONTENT_TYPE);

    space->count = 0;
    for (struct sip_field field = {0}; sip_next_field(msg, &field);)
        if (field.value)
            note(space, field.id ? str_of(long_names[field.id]) : sip_field_name(msg, field), false,
                 field.end - field.start);
    if (body)
        note(space, type.len ? sip_before_params(type) : STR("no type"), true, body);
    space_sort(space);
}

void space_add(struct space *sum, const struct space *more)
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

void space_sort(struct space *space)
{
    qsort(space->shares, space->count, sizeof(space->shares[0]), larger_first);
}
