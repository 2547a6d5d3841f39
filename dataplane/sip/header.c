#include "dataplane/sip/header.h"

#include <assert.h>

struct header_slot header_slots[HEADER_SLOTS];

static void add_name(struct str name, enum sip_header id)
{
    if (!name.len)
        return;
    struct header_slot *slot = header_slot_of(name);
    assert(slot->len == 0 && "two header names collide: change the multiplier");
    for (size_t i = 0; i < name.len; i++)
        slot->text[i] = (char)(name.p[i] | 0x20);
    slot->len = (uint8_t)name.len;
    slot->id = id;
}

__attribute__((constructor)) static void fill_slots(void)
{
#define X(id, name, compact)         \
    add_name(STR(name), SIP_H_##id); \
    add_name(STR(compact), SIP_H_##id);
    SIP_HEADERS(X)
#undef X
}

struct str sip_header_compact(enum sip_header header)
{
    static const char *const forms[SIP_H_COUNT] = {"",
#define X(id, name, compact) compact,
                                                   SIP_HEADERS(X)
#undef X
    };
    return str_of(forms[header]);
}
