/* The parsers as each set of instructions has them. The vector ones are the workers' own code. */
#pragma once

#include "dataplane/sip/isa.h"
#include "dataplane/sip/recognise.h"
#include "dataplane/sip/sdp.h"

/* meson.build gives them these names. */
__typeof__(sip_parse) sip_parse_avx2, sip_parse_avx512;
__typeof__(sip_recognise) sip_recognise_avx2, sip_recognise_avx512;
__typeof__(sdp_read_rate) sdp_read_rate_avx2, sdp_read_rate_avx512;

static const struct variant {
    __typeof__(sip_parse) *parse;
    __typeof__(sip_recognise) *recognise;
    __typeof__(sdp_read_rate) *read_rate;
} variants[ISA_COUNT] = {
    {sip_parse, sip_recognise, sdp_read_rate},
#ifdef __x86_64__
    {sip_parse_avx2, sip_recognise_avx2, sdp_read_rate_avx2},
    {sip_parse_avx512, sip_recognise_avx512, sdp_read_rate_avx512},
#endif
};

/* Steps to the next vector variant that this CPU has; after the last, back to the portable one. */
static inline const struct variant *next_variant(void)
{
    if (++isa_in_use < ISA_COUNT && isa_supported(isa_in_use))
        return &variants[isa_in_use];
    isa_in_use = ISA_PORTABLE;
    return NULL;
}
