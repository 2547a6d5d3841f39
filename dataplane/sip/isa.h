/* Which vector instructions the workers use. Chosen once, at run time. */
#pragma once

#include <stdbool.h>

enum isa {
    ISA_PORTABLE,
    ISA_AVX2,
    ISA_AVX512, /* with VBMI2: Ice Lake, Zen 4 and later */
    ISA_COUNT,
};

/* Starts as the best that this CPU has. Change it only before threads start. */
extern enum isa isa_in_use;

bool isa_supported(enum isa isa);
const char *isa_name(enum isa isa);
