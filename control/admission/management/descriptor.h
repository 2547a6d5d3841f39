/* The "x=value" lines that the dialect's SDP, its adverts and our COPS objects are all made of. */
#pragma once

#include "control/base/text.h"
#include "dataplane/sip/sdp.h"

/* kbit/s. A peak or a burst of 0 is unstated. */
struct rates {
    uint32_t rate, peak, burst;
};

struct descriptor {
    char key; /* 0 if the line is not of that form */
    struct str value;
    unsigned line;
};

/* Skips empty lines. Start with a zeroed descriptor. */
static inline bool descriptor_next(struct str *rest, struct descriptor *descriptor)
{
    struct str line = STR_NONE;

    for (; !line.len && rest->len; descriptor->line++)
        line = str_trim(str_cut(rest, '\n'));
    bool formed = line.len >= 2 && g_ascii_islower(line.p[0]) && line.p[1] == '=';
    descriptor->key = formed ? line.p[0] : '\0';
    descriptor->value = formed ? str_trim(str_skip(line, 2)) : line;
    return line.len;
}

/* One to three figures. */
static inline bool rates_read(struct str value, struct rates *rates)
{
    uint32_t *figures[] = {&rates->rate, &rates->peak, &rates->burst};
    const char *end = str_end(value);
    const char *p = value.p;

    *rates = (struct rates){0};
    for (size_t i = 0; i < ARRAY_SIZE(figures) && p < end; i++) {
        if (!(p = read_u32(p, end, figures[i])) || *figures[i] >= SDP_MAX_RATE)
            return false;
        p = skip_space(p, end);
    }
    return value.len && p == end;
}

static inline void append_rates(GString *out, char key, struct rates rates)
{
    g_string_append_printf(out, "%c=%u %u %u\r\n", key, rates.rate, rates.peak, rates.burst);
}
