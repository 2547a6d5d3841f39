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

/* Half a kilobyte a turn, so that the number of turns is easy to predict. */
static AVX512 uint64_t sum_avx512(const char *p, size_t len)
{
    __m512i sums = _mm512_setzero_si512();

    for (size_t at = 0; at < len;) {
#pragma GCC unroll 8
        for (int i = 0; i < 8; i++, at += 64) {
            size_t from = at < len ? at : len;
            uint64_t mask = _bzhi_u64(~0ULL, len - from < 64 ? (unsigned)(len - from) : 64);
            sums = add_words(sums, _mm512_maskz_loadu_epi8(mask, p + from));
        }
    }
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

#ifdef __AVX512BW__

/* Loading from a byte earlier, where the piece lands on an odd offset, keeps the words in step. */
ALWAYS_INLINE __m512i copy_piece(__m512i sums, char *out, size_t *offset, struct str piece)
{
    size_t odd = *offset % 2;
    uint64_t mask = ~0ULL << odd;

    for (size_t at = 0; piece.len && at < piece.len + odd; at += 64, mask = ~0ULL) {
        mask &= first_bits(piece.len + odd - at);
        __m512i bytes = _mm512_maskz_loadu_epi8(
            mask,
            (const void *)((uintptr_t)piece.p - odd + at)); /* NOLINT(performance-no-int-to-ptr) */
        _mm512_mask_storeu_epi8(out + *offset - odd + at, mask, bytes);
        sums = add_words(sums, bytes);
    }
    *offset += piece.len;
    return sums;
}

uint64_t checksum_copy(const struct sip_splice *splice, char *out)
{
    const char *from = splice->base.p;
    __m512i sums = _mm512_setzero_si512();
    size_t offset = 0;

    for (const struct sip_edit *edit = splice->edits; edit < splice->edits + splice->count;
         edit++) {
        sums = copy_piece(sums, out, &offset, str_range(from, edit->old.p));
        sums = copy_piece(sums, out, &offset, edit->text);
        from = str_end(edit->old);
    }
    return total_of(copy_piece(sums, out, &offset, str_range(from, str_end(splice->base))));
}

#else

uint64_t checksum_copy(const struct sip_splice *splice, char *out)
{
    sip_splice_copy(splice, out);
    return checksum_sum(out, splice->size);
}

#endif
