#include "dataplane/sip/header.h"

#include <assert.h>

struct header_slot header_slots[HEADER_SLOTS];

static struct header_slot *slot_for(struct str name)
{
    uint64_t start = 0;

    for (size_t i = 0; i < name.len && i < sizeof(start); i++)
        start |= (uint64_t)(uint8_t)(name.p[i] | 0x20) << 8 * i;
    return header_slot_of(start, name.len);
}

static void add_name(struct str name, enum sip_header id)
{
    if (!name.len)
        return;
    struct header_slot *slot = slot_for(name);
    assert(name.len + 1 < sizeof(slot->text));
    assert(slot->len == 0 && "two header names collide: change the multiplier");
    for (size_t i = 0; i < name.len; i++)
        slot->text[i] = ascii_lower(name.p[i]);
    slot->text[name.len] = ':';
    slot->len = (uint8_t)name.len;
    slot->id = id;
    slot->field = header_slot_field(id, name.len);
    slot->bit = SIP_BIT(id);
}

__attribute__((constructor)) static void fill_slots(void)
{
    /* A name that has no slot is only a little slower to pass over. */
    static const char *const common[] = {"Allow",
                                         "Date",
                                         "Diversion",
                                         "History-Info",
                                         "Min-Expires",
                                         "Min-SE",
                                         "P-Access-Network-Info",
                                         "P-Called-Party-ID",
                                         "P-Charging-Vector",
                                         "P-Early-Media",
                                         "P-Visited-Network-ID",
                                         "RAck",
                                         "Reason",
                                         "RSeq",
                                         "Server",
                                         "Service-Route",
                                         "Session-ID",
                                         "Subscription-State"};

    for (size_t i = 0; i < ARRAY_SIZE(common); i++)
        add_name(str_of(common[i]), SIP_H_OTHER);
#define X(id, name, compact)         \
    add_name(STR(name), SIP_H_##id); \
    add_name(STR(compact), SIP_H_##id);
    SIP_HEADERS(X)
#undef X
}

enum sip_header sip_header_id(struct str name)
{
    const struct header_slot *slot = slot_for(name);
    return str_eq_nocase(name, (struct str){slot->text, slot->len}) ? slot->id : SIP_H_OTHER;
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
