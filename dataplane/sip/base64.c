#include "dataplane/sip/base64.h"

#define INVALID 0xff000000U

static const char alphabet[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
/* A digit's value, already shifted for each of the four places in a group. */
static uint32_t values[4][256];

__attribute__((constructor)) static void fill_values(void)
{
    for (int place = 0; place < 4; place++) {
        for (int c = 0; c < 256; c++)
            values[place][c] = INVALID;
        for (uint32_t i = 0; i < 64; i++)
            values[place][(uint8_t)alphabet[i]] = i << (18 - 6 * place);
    }
}

void put_base64(struct writer *out, const void *data, size_t len)
{
    const uint8_t *in = data;
    size_t start = out->len;

    out->len += BASE64_SIZE(len);
    if (!writer_ok(out))
        return;
    char *p = out->buffer + start;
    for (; len >= 3; len -= 3, in += 3, p += 4) {
        uint32_t group = (uint32_t)in[0] << 16 | (uint32_t)in[1] << 8 | in[2];
        for (int place = 0; place < 4; place++)
            p[place] = alphabet[group >> (18 - 6 * place) & 63];
    }
    if (len) {
        uint32_t group = (uint32_t)in[0] << 16 | (len > 1 ? (uint32_t)in[1] << 8 : 0);
        for (size_t place = 0; place <= len; place++)
            p[place] = alphabet[group >> (18 - 6 * place) & 63];
    }
}

size_t base64_decode(struct str text, void *data, size_t size)
{
    const uint8_t *in = (const uint8_t *)text.p;
    size_t len = text.len * 3 / 4;
    uint8_t *out = data;
    uint32_t seen = 0;

    if (len > size || text.len % 4 == 1)
        return 0;
    for (size_t groups = text.len / 4; groups; groups--, in += 4, out += 3) {
        uint32_t group = values[0][in[0]] | values[1][in[1]] | values[2][in[2]] | values[3][in[3]];
        seen |= group;
        out[0] = (uint8_t)(group >> 16);
        out[1] = (uint8_t)(group >> 8);
        out[2] = (uint8_t)group;
    }
    size_t left = len % 3;
    if (left) {
        uint32_t group = values[0][in[0]] | values[1][in[1]] | (left > 1 ? values[2][in[2]] : 0);
        /* The bits past the last byte are zero, so that each value has one spelling. */
        seen |= group | (group & (left > 1 ? 0xff : 0xffff) ? INVALID : 0);
        for (size_t i = 0; i < left; i++)
            out[i] = (uint8_t)(group >> (16 - 8 * i));
    }
    return seen & INVALID ? 0 : len;
}
