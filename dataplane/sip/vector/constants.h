/*
 * Constants that vector instructions take straight from memory. Where GCC 12 can see one, it builds
 * it from a register at each use, in three instructions.
 */
#pragma once

#include <stdint.h>

extern const struct vector_constants {
    _Alignas(32) uint64_t bytes[256][4]; /* each value, 32 times */
    uint64_t word_ones[4], word_signs[4];
    uint64_t columns[4]; /* the bit of a charset's row that stands for each high nibble */
    uint64_t kept[32];   /* 128 bytes of ones and 128 of zeros, to keep the start of a buffer */
    /* Base64: the masks and the factors that part three bytes in four, and that join them. */
    uint64_t high_sixes[4], high_shifts[4], low_sixes[4], low_shifts[4], pairs[4], groups[4];
    /* Decimal: what joins digits in twos, fours and eights, and in the threes of an address. */
    uint64_t tens[2], hundreds[2], myriads[2], threes[2], above_octet[2];
    uint8_t to_the_right[24]; /* from `n`, the shuffle that moves n bytes to the end of eight */
} vector_constants __attribute__((visibility("hidden")));

/* For each way that the lengths of a dotted address's numbers can be. */
extern struct dotted_shapes {
    _Alignas(16) uint8_t shuffles[256][16]; /* a number's digits to each lane of four */
    uint32_t ends[256];                     /* a bit for each dot, and one after the last digit */
} dotted_shapes __attribute__((visibility("hidden")));

/* A perfect hash. */
static inline unsigned dotted_shape_of(uint32_t ends)
{
    return ends * 0x8d981b >> 24;
}
