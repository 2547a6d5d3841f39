#include "dataplane/sip/isa.h"

enum isa isa_in_use;

bool isa_supported(enum isa isa)
{
#ifdef __x86_64__
    __builtin_cpu_init();
    if (isa == ISA_AVX512)
        return __builtin_cpu_supports("x86-64-v4") && __builtin_cpu_supports("avx512vbmi");
    if (isa == ISA_AVX2)
        return __builtin_cpu_supports("x86-64-v3");
#endif
    return isa == ISA_PORTABLE;
}

const char *isa_name(enum isa isa)
{
    static const char *const names[ISA_COUNT] = {"portable", "avx2", "avx512"};
    return names[isa];
}

__attribute__((constructor)) static void choose_best(void)
{
    for (enum isa isa = 0; isa < ISA_COUNT; isa++)
        if (isa_supported(isa))
            isa_in_use = isa;
}
