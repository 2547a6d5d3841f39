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

/* Inlined into each caller, so that it is compiled with that caller's instructions. */
static inline __attribute__((always_inline, target("bmi,bmi2,popcnt"))) void
scan_blocks(const char *p, size_t len, struct sip_lines *lines, load_block_fn *load)
{
    struct block before = {0, 0};
    uint16_t *out = lines->ends;
    uint64_t stray = 0;
    uint64_t blank = 0;

    for (size_t at = 0; at < len && !blank; at += 64) {
        uint64_t valid = _bzhi_u64(~0ULL, len - at < 64 ? (unsigned)(len - at) : 64);
        struct block now = load(p + at, valid);
        uint64_t after_cr = now.cr << 1 | before.cr >> 63;
        blank = now.lf & after_cr & (now.lf << 2 | before.lf >> 62);
        uint64_t head = (blank - 1) & ~blank & valid;
        stray |= (now.lf ^ after_cr) & head;
        before = now;

        /* Four at a time, whether or not there are four: it spares a branch that would miss. */
        uint64_t ends = now.lf & head;
        uint16_t *next = out + __builtin_popcountll(ends);
        do {
            for (int i = 0; i < 4; i++, ends = _blsr_u64(ends))
                *out++ = (uint16_t)(at + 1 + _tzcnt_u64(ends));
        } while (ends);
        out = next;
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
