/* Compares the signatures in a bucket of a table, with no branch on which of them it is. */
#pragma once

#include <stdatomic.h>

#include "dataplane/sip/vector/window.h"

#define SIGNATURE_SHIFT 48

/*
 * A byte for each of eight words, with one bit set if the word has the signature in its highest
 * bits. Another thread may be writing them, so the caller reads the word again.
 */
ALWAYS_INLINE uint64_t words_signed(const _Atomic uint64_t words[8], uint16_t signature)
{
#if defined(__AVX2__) && !defined(__SANITIZE_THREAD__)
    __m256i wanted = _mm256_set1_epi16((short)signature);
    uint64_t low = (uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi16(slit_at(words), wanted));
    uint64_t high = (uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi16(slit_at(words + 4), wanted));

    return (low | high << SLIT) & 0x8080808080808080;
#else
    uint64_t found = 0;

    for (unsigned i = 0; i < 8; i++)
        found |=
            (uint64_t)(atomic_load_explicit(&words[i], memory_order_relaxed) >> SIGNATURE_SHIFT ==
                       signature)
            << 8 * i;
    return found;
#endif
}
