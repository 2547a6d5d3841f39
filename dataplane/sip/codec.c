#include "dataplane/sip/codec.h"

#include "dataplane/sip/charset.h"

#define IS_SLASH(c) ((c) == '/')
CHARSET(CHARS_SLASH, IS_SLASH);

uint32_t codec_static_rate(uint32_t payload_type)
{
    /* RFC 3551 table 4 */
    static const uint32_t rates[] = {
        [0] = 64000,    [1] = CODEC_UNKNOWN, [2] = 32000,  [3] = 13200, [4] = 6400,
        [5] = 32000,    [6] = 64000,         [7] = 5600,   [8] = 64000, [9] = 64000,
        [10] = 1411200, [11] = 705600,       [12] = 13300, [13] = 0,    [14] = 384000,
        [15] = 16000,   [16] = 44100,        [17] = 88200, [18] = 8000, [19] = 0,
    };
    return payload_type < ARRAY_SIZE(rates) ? rates[payload_type] : CODEC_UNKNOWN;
}

uint32_t codec_named_rate(struct str encoding)
{
    /* The top rate of each. Opus can reach 510 kbit/s; speech stays within the figure here. */
    static const struct {
        struct str name;
        uint32_t rate;
    } codecs[] = {
#define CODEC(name, rate) {{name, sizeof(name) - 1}, rate}
        CODEC("telephone-event", 0), CODEC("opus", 128000),   CODEC("AMR", 12200),
        CODEC("AMR-WB", 23850),      CODEC("EVS", 128000),    CODEC("PCMU", 64000),
        CODEC("PCMA", 64000),        CODEC("G722", 64000),    CODEC("G729", 8000),
        CODEC("G7221", 48000),       CODEC("G723", 6400),     CODEC("G728", 16000),
        CODEC("G726-16", 16000),     CODEC("G726-24", 24000), CODEC("G726-32", 32000),
        CODEC("G726-40", 40000),     CODEC("GSM", 13200),     CODEC("GSM-EFR", 12200),
        CODEC("iLBC", 15200),        CODEC("speex", 44000),   CODEC("SILK", 40000),
        CODEC("CLEARMODE", 64000),   CODEC("CN", 0),
#undef CODEC
    };
    struct str name = str_range(encoding.p, until(&CHARS_SLASH, encoding.p, str_end(encoding)));

    /* Unrolled, each comparison is with a constant. */
#pragma GCC unroll 32
    for (size_t i = 0; i < ARRAY_SIZE(codecs); i++)
        if (str_eq_nocase(name, codecs[i].name))
            return codecs[i].rate;
    if (!str_eq_nocase(name, STR("L16")))
        return CODEC_UNKNOWN;
    str_cut(&encoding, '/');
    uint32_t clock = min_u32(str_leading_u32(str_cut(&encoding, '/'), 48000), 192000);
    return 16 * clock * min_u32(str_leading_u32(encoding, 1), 8);
}
