#include "dataplane/net/checksum.h"

#include "dataplane/sip/isa.h"

#ifdef __x86_64__
#include <immintrin.h>
#endif

static uint64_t sum_portable(const char *p, size_t len)
{
    uint32_t last = 0;
    memcpy(&last, p + len / 4 * 4, len % 4);
    return checksum_words(p, len / 4) + last;
}

#ifdef __x86_64__

/* Each 32-bit lane gathers its two 16-bit words; 128 KiB of them cannot overflow it. */
static __attribute__((target("avx2"))) uint64_t sum_avx2(const char *p, size_t len)
{
    __m256i sums = _mm256_setzero_si256();

    for (; len >= 32; p += 32, len -= 32) {
        __m256i bytes = _mm256_loadu_si256((const __m256i *)p);
        __m256i low = _mm256_and_si256(bytes, _mm256_set1_epi32(0xffff));
        sums = _mm256_add_epi32(sums, _mm256_add_epi32(low, _mm256_srli_epi32(bytes, 16)));
    }
    return checksum_words(&sums, 8) + sum_portable(p, len);
}

#define AVX512 __attribute__((target("avx512bw,bmi2")))

static inline AVX512 __m512i add_words(__m512i sums, __m512i bytes)
{
    __m512i low = _mm512_and_si512(bytes, _mm512_set1_epi32(0xffff));
    return _mm512_add_epi32(sums, _mm512_add_epi32(low, _mm512_srli_epi32(bytes, 16)));
}

static inline AVX512 uint64_t total_of(__m512i sums)
{
    __m512i even = _mm512_and_si512(sums, _mm512_set1_epi64(0xffffffff));
    return (uint64_t)_mm512_reduce_add_epi64(_mm512_add_epi64(even, _mm512_srli_epi64(sums, 32)));
}

static AVX512 uint64_t sum_avx512(const char *p, size_t len)
{
    const char *last = p + len / 64 * 64;
    __m512i sums = add_words(_mm512_setzero_si512(),
                             _mm512_maskz_loadu_epi8(_bzhi_u64(~0ULL, len % 64), last));

    for (; p < last; p += 64)
        sums = add_words(sums, _mm512_loadu_si512(p));
    return total_of(sums);
}

#endif

uint64_t checksum_sum(const void *data, size_t len)
{
#ifdef __x86_64__
    if (isa_in_use == ISA_AVX512)
        return sum_avx512(data, len);
    if (isa_in_use == ISA_AVX2)
        return sum_avx2(data, len);
#endif
    return sum_portable(data, len);
}
