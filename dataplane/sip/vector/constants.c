#include "dataplane/sip/vector/constants.h"

#include <assert.h>
#include <string.h>

#define TWICE(word) word, word
#define FOUR_TIMES(word) TWICE(word), TWICE(word)
#define BYTES_1(n)                            \
    {                                         \
        FOUR_TIMES((n)*0x0101010101010101ULL) \
    }
#define BYTES_4(n) BYTES_1(n), BYTES_1((n) + 1), BYTES_1((n) + 2), BYTES_1((n) + 3)
#define BYTES_16(n) BYTES_4(n), BYTES_4((n) + 4), BYTES_4((n) + 8), BYTES_4((n) + 12)
#define BYTES_64(n) BYTES_16(n), BYTES_16((n) + 16), BYTES_16((n) + 32), BYTES_16((n) + 48)
#define NO_BYTE 0x80 /* in a shuffle */

const struct vector_constants vector_constants = {
    .bytes = {BYTES_64(0), BYTES_64(64), BYTES_64(128), BYTES_64(192)},
    .word_ones = {FOUR_TIMES(0x0001000100010001)},
    .word_signs = {FOUR_TIMES(0x8000800080008000)},
    .columns = {0x8040201008040201, 0, 0x8040201008040201, 0},
    .kept = {FOUR_TIMES(~0ULL), FOUR_TIMES(~0ULL), FOUR_TIMES(~0ULL), FOUR_TIMES(~0ULL)},
    .high_sixes = {FOUR_TIMES(0x0fc0fc000fc0fc00)},
    .high_shifts = {FOUR_TIMES(0x0400004004000040)},
    .low_sixes = {FOUR_TIMES(0x003f03f0003f03f0)},
    .low_shifts = {FOUR_TIMES(0x0100001001000010)},
    .pairs = {FOUR_TIMES(0x0140014001400140)},
    .groups = {FOUR_TIMES(0x0001100000011000)},
    .tens = {TWICE(0x010a010a010a010a)},
    .hundreds = {TWICE(0x0001006400010064)},
    .myriads = {TWICE(0x0001271000012710)},
    .threes = {TWICE(0x00010a6400010a64)},
    .above_octet = {TWICE(0xffffff00ffffff00)},
    .to_the_right = {FOUR_TIMES(NO_BYTE), FOUR_TIMES(NO_BYTE), 0, 1, 2, 3, 4, 5, 6, 7},
};

struct dotted_shapes dotted_shapes;

__attribute__((constructor)) static void fill_dotted_shapes(void)
{
    for (unsigned shape = 0; shape < 3 * 3 * 3 * 3; shape++) {
        uint8_t shuffle[16];
        uint32_t ends = 0;
        memset(shuffle, NO_BYTE, sizeof(shuffle));
        for (unsigned lane = 0, at = 0, left = shape; lane < 4; lane++, left /= 3) {
            for (unsigned place = left % 3; place < 3; place++)
                shuffle[4 * lane + place] = (uint8_t)at++;
            ends |= 1U << at++;
        }
        assert(!dotted_shapes.ends[dotted_shape_of(ends)]);
        dotted_shapes.ends[dotted_shape_of(ends)] = ends;
        memcpy(dotted_shapes.shuffles[dotted_shape_of(ends)], shuffle, sizeof(shuffle));
    }
}
