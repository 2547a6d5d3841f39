#include "dataplane/sip/ip6_text.h"

#include <arpa/inet.h>

#include "dataplane/sip/charset.h"

#define GROUPS 8
#define IS_HEX(c) (((c) >= '0' && (c) <= '9') || (((c) | 0x20) >= 'a' && ((c) | 0x20) <= 'f'))
CHARSET(CHARS_HEX, IS_HEX);

/* For one that may end in dotted IPv4. */
static __attribute__((noinline)) bool read_mixed(struct str text, struct ip_addr *addr)
{
    char copy[IP_TEXT_SIZE];

    if (memchr(text.p, '\0', text.len))
        return false;
    memcpy(copy, text.p, text.len);
    copy[text.len] = '\0';
    /* RFC 5118 §4.10: RFC 3261's grammar allowed a third colon before an IPv4 tail. */
    char *three = strstr(copy, ":::");
    if (three && strchr(three, '.'))
        memmove(three, three + 1, strlen(three));
    return inet_pton(AF_INET6, copy, addr->bytes) == 1;
}

/* Of the first 1 to 4 digits at `p`, in network order. */
ALWAYS_INLINE uint16_t value_of_group(const char *p, size_t count)
{
    uint32_t word = le32toh((uint32_t)load_bytes(p, 4)) << (32 - 8 * count);

    word = (word & 0x0f0f0f0f) + 9 * (word >> 6 & 0x01010101);
    word = (word << 4 | word >> 8) & 0x00ff00ff;
    return htole16((uint16_t)(word | word >> 8));
}

__attribute__((noinline)) bool ip6_read(struct str text, struct ip_addr *addr)
{
    char copy[WINDOW];

    if (text.len >= 2 && text.p[0] == '[' && text.p[text.len - 1] == ']')
        text = (struct str){text.p + 1, text.len - 2};
    if (text.len < 2 || text.len >= IP_TEXT_SIZE)
        return false;
    window_t window = window_within(text.p, str_end(text));
    uint64_t colons = low_bits(window_equal(window, ':'), text.len);
    uint64_t digits = low_bits(~window_outside(window, &CHARS_HEX), text.len);
    if (RARELY((colons | digits) + 1 != 1ULL << text.len))
        return colons && read_mixed(text, addr);

    /* A colon stands between two groups, or is one of the only pair. No group has five digits. */
    uint64_t gap = colons & colons >> 1;
    uint64_t starts = digits & ~(digits << 1);
    uint64_t pairs = digits & digits >> 1;
    unsigned count = (unsigned)__builtin_popcountll(starts);
    if ((colons & ~(gap | gap << 1) & ~(digits << 1 & digits >> 1)) | (gap & (gap - 1)) |
            (pairs & pairs >> 2 & pairs >> 3) ||
        (gap ? count >= GROUPS : count != GROUPS))
        return false;
    window_put(copy, window);
    uint16_t groups[GROUPS] = {0};
    for (unsigned i = 0; starts; starts &= starts - 1, i++) {
        size_t at = first_bit(starts);
        groups[i + (low_bits(gap, at) ? GROUPS - count : 0)] =
            value_of_group(copy + at, first_bit(~(digits >> at)));
    }
    memcpy(addr, groups, sizeof(groups));
    return true;
}

struct str ip6_format(const struct ip_addr *addr, char text[IP_TEXT_SIZE])
{
    unsigned zeros = 0;
    unsigned gap_len = 1;
    char *p = text;

    /* Some of these are written with a dotted end. */
    if (RARELY(!load_le64(addr->bytes)))
        return str_of(inet_ntop(AF_INET6, addr->bytes, text, INET6_ADDRSTRLEN));
    for (size_t i = 0; i < GROUPS; i++)
        zeros |= (unsigned)!load_bytes(addr->bytes + 2 * i, 2) << i;
    /* What is left is where the longest runs of zeros start. */
    for (; zeros & zeros >> 1; gap_len++)
        zeros &= zeros >> 1;
    size_t gap = gap_len > 1 ? first_bit(zeros) : GROUPS;
    for (size_t i = 0; i < GROUPS; i++) {
        unsigned group = (unsigned)addr->bytes[2 * i] << 8 | addr->bytes[2 * i + 1];
        if (i == gap) {
            *p = ':';
            p += !i;
            i += gap_len - 1;
        } else {
            for (int shift = 12; shift >= 0; shift -= 4) {
                *p = "0123456789abcdef"[group >> shift & 15];
                p += group >> shift || !shift;
            }
        }
        *p++ = ':';
    }
    p -= gap + gap_len != GROUPS;
    *p = '\0';
    return str_range(text, p);
}
