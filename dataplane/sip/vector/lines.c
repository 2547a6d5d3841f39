#include "dataplane/sip/lines.h"

#include "dataplane/sip/isa.h"

#ifdef __x86_64__
#include <immintrin.h>
#endif

/* The oracle: the rules, byte by byte. */
static void scan_portable(const char *p, size_t len, struct sip_lines *lines)
{
    uint32_t count = 0;
    bool stray = false;
    bool complete = false;

    for (size_t i = 0; i < len && !complete; i++) {
        if (p[i] == '\r' && i + 1 < len && p[i + 1] != '\n')
            stray = true;
        if (p[i] != '\n')
            continue;
        bool after_cr = i >= 1 && p[i - 1] == '\r';
        stray |= !after_cr;
        complete = after_cr && i >= 2 && p[i - 2] == '\n';
        if (!complete)
            lines->ends[count++] = (uint16_t)(i + 1);
    }
    lines->count = count;
    lines->stray_end = stray;
    lines->complete = complete;
}

#ifdef __x86_64__

/* A bit for each of a block's 64 bytes. */
struct block {
    uint64_t cr, lf;
};

typedef struct block load_block_fn(const char *p, uint64_t valid);

/* Writes the offset after each set bit of the block at `at`, and returns where they end. */
static inline __attribute__((always_inline, target("bmi,popcnt"))) uint16_t *
note_ends(uint16_t *out, uint64_t ends, size_t at)
{
    uint16_t *next = out + __builtin_popcountll(ends);

#ifdef __AVX512VBMI2__
    const __m512i places = _mm512_add_epi8(
        _mm512_set1_epi64(0x0807060504030201),
        _mm512_setr_epi64(0, 0x0808080808080808, 0x1010101010101010, 0x1818181818181818,
                          0x2020202020202020, 0x2828282828282828, 0x3030303030303030,
                          0x3838383838383838));
    if (__builtin_expect(__builtin_popcountll(ends) <= 8, 1)) {
        __m128i packed = _mm512_castsi512_si128(_mm512_maskz_compress_epi8(ends, places));
        _mm_storeu_si128((__m128i *)out,
                         _mm_add_epi16(_mm_cvtepu8_epi16(packed), _mm_set1_epi16((short)at)));
        return next;
    }
#endif
    /* Four at a time, whether or not there are four: it spares a branch that would miss. */
    do {
        for (int i = 0; i < 4; i++, ends = _blsr_u64(ends))
            *out++ = (uint16_t)(at + 1 + _tzcnt_u64(ends));
    } while (ends);
    return next;
}

/* Inlined into each caller, so that it is compiled with that caller's instructions. */
static inline __attribute__((always_inline, target("bmi,bmi2,popcnt"))) void
scan_blocks(const char *p, size_t len, struct sip_lines *lines, load_block_fn *load)
{
    struct block before = {0, 0};
    uint16_t *out = lines->ends;
    uint64_t stray = 0;
    uint64_t blank = 0;

    for (size_t at = 0; at < len; at += 64) {
        uint64_t head =
            __builtin_expect(len - at >= 64, 1) ? ~0ULL : _bzhi_u64(~0ULL, (unsigned)(len - at));
        struct block now = head == ~0ULL ? load(p + at, ~0ULL) : load(p + at, head);
        uint64_t after_cr = now.cr << 1 | before.cr >> 63;
        blank = now.lf & after_cr & (now.lf << 2 | before.lf >> 62);
        if (blank || head != ~0ULL) {
            head &= (blank - 1) & ~blank;
            stray |= (now.lf ^ after_cr) & head;
            out = note_ends(out, now.lf & head, at);
            break;
        }
        stray |= now.lf ^ after_cr;
        out = note_ends(out, now.lf, at);
        before = now;
    }
    lines->count = (uint32_t)(out - lines->ends);
    lines->stray_end = stray != 0;
    lines->complete = blank != 0;
}

static inline __attribute__((target("avx2"))) uint64_t equal_avx2(__m256i low, __m256i high, char c)
{
    __m256i wanted = _mm256_set1_epi8(c);
    return (uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(low, wanted)) |
           (uint64_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(high, wanted)) << 32;
}

static inline __attribute__((target("avx2"))) struct block load_avx2(const char *p, uint64_t valid)
{
    char tail[64];
    if (valid != ~0ULL) {
        memset(tail, 0, sizeof(tail));
        p = memcpy(tail, p, (size_t)__builtin_popcountll(valid));
    }
    __m256i low = _mm256_loadu_si256((const __m256i *)p);
    __m256i high = _mm256_loadu_si256((const __m256i *)(p + 32));
    return (struct block){equal_avx2(low, high, '\r'), equal_avx2(low, high, '\n')};
}

static inline __attribute__((target("avx512bw"))) struct block load_avx512(const char *p,
                                                                           uint64_t valid)
{
    __m512i bytes = _mm512_maskz_loadu_epi8(valid, p);
    return (struct block){_mm512_cmpeq_epi8_mask(bytes, _mm512_set1_epi8('\r')),
                          _mm512_cmpeq_epi8_mask(bytes, _mm512_set1_epi8('\n'))};
}

static __attribute__((target("avx2,bmi,bmi2,popcnt"))) void scan_avx2(const char *p, size_t len,
                                                                      struct sip_lines *lines)
{
    scan_blocks(p, len, lines, load_avx2);
}

static __attribute__((target("avx512bw,bmi,bmi2,popcnt"))) void
scan_avx512(const char *p, size_t len, struct sip_lines *lines)
{
    scan_blocks(p, len, lines, load_avx512);
}

#endif

void sip_scan_lines(struct str text, struct sip_lines *lines)
{
    size_t len = text.len < SIP_MAX_HEAD ? text.len : SIP_MAX_HEAD;
#ifdef __x86_64__
    if (isa_in_use == ISA_AVX512)
        scan_avx512(text.p, len, lines);
    else if (isa_in_use == ISA_AVX2)
        scan_avx2(text.p, len, lines);
    else
#endif
        scan_portable(text.p, len, lines);
}
