/* The Internet checksum (RFC 1071). Sums are of words as they lie in memory, and may be added. */
#pragma once

#include "dataplane/sip/ip.h"
#include "dataplane/sip/vector/sum.h"

/* Reads only `len` bytes, which is from 1 to less than 128 KiB. */
static inline uint64_t checksum_sum(const void *data, size_t len)
{
    return sum_of_words(data, len, false);
}

/* 0xffff for data that includes its right checksum. */
static inline uint16_t checksum_fold(uint64_t sum)
{
    sum += sum << 32 | sum >> 32;
    uint32_t half = (uint32_t)(sum >> 32);
    return (uint16_t)((half + (half << 16 | half >> 16)) >> 16);
}

/* For the few words of a header. */
static inline uint64_t checksum_words(const void *data, size_t count)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < count; i++) {
        uint32_t word;
        memcpy(&word, (const char *)data + 4 * i, sizeof(word));
        sum += word;
    }
    return sum;
}

static inline uint64_t checksum_udp_pseudo_header(const struct ip_addr *a, const struct ip_addr *b,
                                                  uint16_t udp_length, bool v4)
{
    uint64_t sum = htobe32(17U << 16 | udp_length) + checksum_words(a->bytes + 12, 1) +
                   checksum_words(b->bytes + 12, 1);

    return v4 ? sum : sum + checksum_words(a, 3) + checksum_words(b, 3);
}

/* Does what an offload does, to a datagram whose checksum is that of its pseudo-header. */
static inline void checksum_finish_udp(char *udp, size_t len, bool padded)
{
    uint16_t sum = ~checksum_fold(sum_of_words(udp, len, padded));

    if (RARELY(!sum))
        sum = 0xffff;
    memcpy(udp + 6, &sum, sizeof(sum));
}
