#include "dataplane/sip/vector/aes.h"

/* What replaces AES_encrypt() needs a context for each thread, and the heap. */
#define OPENSSL_SUPPRESS_DEPRECATED
#include <openssl/aes.h>

_Static_assert(sizeof(AES_KEY) == sizeof(((struct cipher *)0)->portable), "it is held as words");

block_t cipher_block_portable(const struct cipher *cipher, block_t block)
{
    AES_encrypt((const uint8_t *)&block, (uint8_t *)&block, (const AES_KEY *)cipher->portable);
    return block;
}

#ifdef __x86_64__
/* FIPS 197 §5.2 */
static __attribute__((target("aes"))) void expand_key(block_t round_keys[AES_ROUNDS + 1],
                                                      const uint8_t key[16])
{
    static const uint8_t constants[AES_ROUNDS] = {1, 2, 4, 8, 16, 32, 64, 128, 0x1b, 0x36};

    round_keys[0] = block_at(key);
    for (int round = 0; round < AES_ROUNDS; round++) {
        __m128i words = (__m128i)round_keys[round];
        __m128i last = _mm_shuffle_epi32(_mm_aeskeygenassist_si128(words, 0), 0xff);
        words ^= _mm_slli_si128(words, 4);
        words ^= _mm_slli_si128(words, 8);
        round_keys[round + 1] = (block_t)(words ^ last ^ _mm_set1_epi32(constants[round]));
    }
}
#endif

void cipher_init(struct cipher *cipher, const uint8_t key[16])
{
    AES_set_encrypt_key(key, 128, (AES_KEY *)cipher->portable);
#ifdef __x86_64__
    if (__builtin_cpu_supports("aes"))
        expand_key(cipher->round_keys, key);
#endif
}

block_t cipher_block_anywhere(const struct cipher *cipher, block_t block)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("aes"))
        return cipher_block_by_cpu(cipher, block);
#endif
    return cipher_block_portable(cipher, block);
}
