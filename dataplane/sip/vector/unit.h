/*
 * This folder has all the vector code, as named operations. The worker's path is compiled once for
 * each set of instructions (worker/vector_build.c), and gets that set's form of each. The portable
 * forms are the oracle in tests.
 */
#pragma once

#ifdef __AVX2__
#include <immintrin.h>
#define HAS_VECTORS true
#else
#define HAS_VECTORS false
#endif

#include <endian.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define ALWAYS_INLINE static inline __attribute__((always_inline))
/* In the vector builds, a FLAT function has all that it calls inlined, but for what is RARE; and an
 * INLINED one is so in callers from other files too. */
#ifdef __AVX2__
#define FLAT __attribute__((flatten))
#ifdef __clang__
/* It takes `inline` for an inline definition, which may not call a static function. */
#define INLINED __attribute__((always_inline))
#else
#define INLINED inline __attribute__((always_inline))
#endif
#else
#define FLAT
#define INLINED
#endif
/* A function that usual messages do not reach, and that is kept out of their way. */
#define RARE __attribute__((noinline))
#define USUALLY(condition) __builtin_expect(!!(condition), 1)
#define RARELY(condition) __builtin_expect(!!(condition), 0)

/* Text is *padded* if so many bytes after it may be read, as they may in a frame's buffer. */
#define PADDING 128

/* 64 if no bit is set. */
ALWAYS_INLINE size_t first_bit(uint64_t bits)
{
#ifdef __AVX2__
    return _tzcnt_u64(bits);
#else
    return bits ? (size_t)__builtin_ctzll(bits) : 64;
#endif
}

/* The lowest `count % 256` bits. */
ALWAYS_INLINE uint64_t low_bits(uint64_t bits, size_t count)
{
#ifdef __AVX2__
    return _bzhi_u64(bits, (unsigned)count);
#else
    return count % 256 < 64 ? bits & ((1ULL << count % 256) - 1) : bits;
#endif
}

/*
 * Whether `width` bytes may be loaded at `p`, which is before `end`, in text that need not be
 * padded. A load that stays in its page cannot fault, and its callers ignore what lies past `end`.
 */
ALWAYS_INLINE bool can_load(const char *p, const char *end, size_t width)
{
#ifndef __SANITIZE_ADDRESS__
    if (HAS_VECTORS && USUALLY(((uintptr_t)p & 4095) <= 4096 - width))
        return true;
#endif
    return (size_t)(end - p) >= width;
}
