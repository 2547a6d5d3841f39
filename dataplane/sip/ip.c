#include "dataplane/sip/ip.h"

#include <arpa/inet.h>

#include "dataplane/sip/writer.h"

bool ip_is_peer(const struct ip_addr *addr)
{
    if (ip_is_v4(addr))
        return addr->bytes[12] != 0 && addr->bytes[12] != 127 && addr->bytes[12] < 224;
    return addr->bytes[0] != 0 && addr->bytes[0] != 0xff;
}

bool ip_is_private(const struct ip_addr *addr)
{
    const uint8_t *p = ip_wire(addr);

    /* RFC 4193 and link-local; RFC 1918, RFC 6598, RFC 7335 and link-local. */
    if (!ip_is_v4(addr))
        return (p[0] & 0xfe) == 0xfc || (p[0] == 0xfe && (p[1] & 0xc0) == 0x80);
    return p[0] == 10 || (p[0] == 172 && (p[1] & 0xf0) == 16) || (p[0] == 192 && p[1] == 168) ||
           (p[0] == 100 && (p[1] & 0xc0) == 64) || (p[0] == 192 && !p[1] && !p[2] && p[3] < 8) ||
           (p[0] == 169 && p[1] == 254);
}

bool ip_in_prefix(const struct ip_addr *addr, const struct ip_addr *prefix, unsigned length)
{
    if (ip_is_v4(addr) != ip_is_v4(prefix))
        return false;
    const uint8_t *a = ip_wire(addr);
    const uint8_t *b = ip_wire(prefix);
    unsigned whole = length / 8;
    return memcmp(a, b, whole) == 0 &&
           (length % 8 == 0 || (a[whole] ^ b[whole]) >> (8 - length % 8) == 0);
}

#ifdef __AVX512BW__

/* With no branch on the lengths of the four numbers, which a million phones make unpredictable. */
static bool parse_v4(struct str text, struct ip_addr *addr)
{
    if (text.len > 15)
        return false;
    __m128i bytes = _mm_maskz_loadu_epi8((__mmask16)first_bits(text.len), text.p);
    __m128i digits = _mm_sub_epi8(bytes, _mm_set1_epi8('0'));
    uint32_t numerals = _mm_cmplt_epu8_mask(digits, _mm_set1_epi8(10));
    uint32_t ends = _mm_cmpeq_epi8_mask(bytes, _mm_set1_epi8('.')) | 1U << text.len;
    uint32_t wrong = ((numerals | ends) ^ ((2U << text.len) - 1)) | (ends & ~(numerals << 1)) |
                     (numerals & numerals << 1 & numerals << 2 & numerals << 3);
    if (wrong || __builtin_popcount(ends) != 4)
        return false;

    /* A lane for each number: the three bytes before its end, less those before its start. */
    uint32_t places = 0;
#pragma GCC unroll 4
    for (int i = 0; i < 4; i++, ends = _blsr_u32(ends))
        places |= _tzcnt_u32(ends) << 8 * i;
    const __m128i spread = _mm_setr_epi8(0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3);
    __m128i index = _mm_sub_epi8(_mm_shuffle_epi8(_mm_cvtsi32_si128((int)places), spread),
                                 _mm_set1_epi32(0x010203));
    __mmask16 own = _mm_cmpge_epi8_mask(
        index, _mm_shuffle_epi8(_mm_cvtsi32_si128((int)((places << 8) + 0x01010100)), spread));
    __m128i pairs =
        _mm_maddubs_epi16(_mm_maskz_shuffle_epi8(own, digits, index), _mm_set1_epi32(0x010a64));
    __m128i numbers = _mm_madd_epi16(pairs, _mm_set1_epi16(1));
    __m128i mapped = _mm_or_si128(_mm_slli_si128(_mm_cvtepi32_epi8(numbers), 12),
                                  _mm_loadu_si128((const __m128i *)&IP_V4_ANY));
    _mm_storeu_si128((__m128i *)addr, mapped);
    return !_mm_cmpgt_epi32_mask(numbers, _mm_set1_epi32(255));
}

#else

static bool parse_v4(struct str text, struct ip_addr *addr)
{
    const char *p = text.p;
    const char *end = str_end(text);
    uint32_t value = 0;

    for (int part = 0; part < 4; part++) {
        if (part && (p == end || *p++ != '.'))
            return false;
        const char *start = p;
        uint32_t octet = 0;
        while (p < end && p - start < 3 && ascii_digit(*p))
            octet = octet * 10 + (uint32_t)(*p++ - '0');
        if (p == start || octet > 255)
            return false;
        value = value << 8 | octet;
    }
    value = htonl(value);
    *addr = ip_from_wire(&value, true);
    return p == end;
}

#endif

static __attribute__((noinline)) bool parse_v6(struct str text, struct ip_addr *addr)
{
    char copy[IP_TEXT_SIZE];

    if (!memchr(text.p, ':', text.len))
        return false;
    if (text.p[0] == '[' && text.p[text.len - 1] == ']')
        text = (struct str){text.p + 1, text.len - 2};
    if (text.len >= sizeof(copy) || memchr(text.p, '\0', text.len))
        return false;
    memcpy(copy, text.p, text.len);
    copy[text.len] = '\0';
    /* RFC 5118 §4.10: RFC 3261's grammar allowed a third colon before an IPv4 tail. */
    char *three = strstr(copy, ":::");
    if (three && strchr(three, '.'))
        memmove(three, three + 1, strlen(three));
    return inet_pton(AF_INET6, copy, addr->bytes) == 1;
}

bool ip_parse(struct str text, struct ip_addr *addr)
{
    return parse_v4(text, addr) || (text.len >= 2 && parse_v6(text, addr));
}

struct str ip_format(const struct ip_addr *addr, char text[IP_TEXT_SIZE])
{
    if (!ip_is_v4(addr))
        return str_of(inet_ntop(AF_INET6, addr->bytes, text, INET6_ADDRSTRLEN));
    struct writer out = writer_on(text, IP_TEXT_SIZE);
    for (int i = 12; i < 16; i++) {
        put_u32(&out, addr->bytes[i]);
        put_char(&out, i < 15 ? '.' : '\0');
    }
    return (struct str){text, out.len - 1};
}

struct str ip_format_host(const struct ip_addr *addr, char text[IP_TEXT_SIZE])
{
    struct str plain = ip_format(addr, text);
    if (ip_is_v4(addr))
        return plain;
    memmove(text + 1, text, plain.len);
    text[0] = '[';
    text[plain.len + 1] = ']';
    text[plain.len + 2] = '\0';
    return (struct str){text, plain.len + 2};
}
