/*
 * AES-128 of one block, for the codes that most messages need: it takes a dozen instructions where
 * SipHash takes over a hundred. On a CPU that has no AES instructions, OpenSSL does it.
 */
#pragma once

#include "dataplane/sip/str.h"

#define AES_ROUNDS 10

/* Its bytes are the two words', as they lie in memory. */
typedef uint64_t block_t __attribute__((vector_size(16)));

struct cipher {
    block_t round_keys[AES_ROUNDS + 1]; /* if the CPU has the instructions */
    uint32_t portable[61];              /* an AES_KEY */
};

void cipher_init(struct cipher *cipher, const uint8_t key[16]);
/* On any CPU. */
block_t cipher_block_anywhere(const struct cipher *cipher, block_t block);
/* The oracle. */
block_t cipher_block_portable(const struct cipher *cipher, block_t block);

#ifdef __x86_64__
#include <wmmintrin.h>

static inline __attribute__((target("aes"))) block_t
cipher_block_by_cpu(const struct cipher *cipher, block_t block)
{
    __m128i state = (__m128i)(block ^ cipher->round_keys[0]);

#pragma GCC unroll 9
    for (int round = 1; round < AES_ROUNDS; round++)
        state = _mm_aesenc_si128(state, (__m128i)cipher->round_keys[round]);
    return (block_t)_mm_aesenclast_si128(state, (__m128i)cipher->round_keys[AES_ROUNDS]);
}
#endif

#ifdef __AES__
#define cipher_block cipher_block_by_cpu
#else
#define cipher_block cipher_block_anywhere
#endif

ALWAYS_INLINE block_t block_at(const void *p)
{
    block_t block;

    return *(block_t *)memcpy(&block, p, sizeof(block));
}

/*
 * A code for 7 to 128 bytes and for `context`. It is a CBC-MAC, which is sound since the first
 * block has the length. It reads up to 16 bytes more.
 */
ALWAYS_INLINE uint64_t cipher_code(const struct cipher *cipher, uint64_t context,
                                   const uint8_t *data, size_t len)
{
    const char *kept = (const char *)vector_constants.kept + PADDING - len;
    block_t state =
        cipher_block(cipher, (block_t){htole64(context), htole64(load_le64(data) << 8 | len)});

    for (size_t at = 7; at < len; at += sizeof(state))
        state = cipher_block(cipher, state ^ (block_at(data + at) & block_at(kept + at)));
    return le64toh(state[0]);
}
