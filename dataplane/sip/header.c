#include "dataplane/sip/header.h"

#include <assert.h>

#include "dataplane/sip/charset.h"

#define NAME_WIDTH 32
#define SLOTS 256

/* A perfect hash of the names. A slot's text has bit 5 set in each byte, as lower case has. */
static struct slot {
    char text[NAME_WIDTH - 2];
    uint8_t len;
    uint8_t id;
} __attribute__((aligned(NAME_WIDTH))) slots[SLOTS];

static unsigned slot_of(struct str name)
{
    uint32_t mix = (uint8_t)(name.p[0] | 0x20) | (uint8_t)(name.p[name.len - 1] | 0x20) << 8 |
                   (uint32_t)name.len << 16;
    return (mix * 0x58d07675U) >> 24;
}

static void add_name(struct str name, enum sip_header id)
{
    if (!name.len)
        return;
    struct slot *slot = &slots[slot_of(name)];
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

enum sip_header sip_header_id(struct str name)
{
    const struct slot *slot = &slots[slot_of(name)];
#ifdef __SSSE3__
    if (can_load(name.p, str_end(name), NAME_WIDTH)) {
        uint32_t equal = 0;
        for (int at = 0; at < NAME_WIDTH; at += 16) {
            __m128i got = _mm_loadu_si128((const __m128i *)(name.p + at));
            __m128i known = _mm_load_si128((const __m128i *)((const char *)slot + at));
            got = _mm_or_si128(got, _mm_set1_epi8(0x20));
            equal |= (uint32_t)_mm_movemask_epi8(_mm_cmpeq_epi8(got, known)) << at;
        }
        bool same = (slot->len == name.len) & !(~equal & ((1U << slot->len) - 1));
        return slot->id & -(unsigned)same;
    }
#endif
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
