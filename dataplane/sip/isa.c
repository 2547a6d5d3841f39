#include "dataplane/sip/isa.h"

#ifdef __x86_64__
#include <cpuid.h>
#endif

enum isa isa_in_use;

#ifdef __x86_64__
/* Not every compiler's __builtin_cpu_supports() knows it. */
static bool has_movbe(void)
{
    unsigned features;
    unsigned other;

    return __get_cpuid(1, &other, &other, &features, &other) && features & bit_MOVBE;
}
#endif

bool isa_supported(enum isa isa)
{
#ifdef __x86_64__
    __builtin_cpu_init();
    bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi") &&
                __builtin_cpu_supports("bmi2") && has_movbe();
    if (isa == ISA_AVX512)
        return avx2 && __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl") &&
               __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vbmi") &&
               __builtin_cpu_supports("avx512vbmi2");
    if (isa == ISA_AVX2)
        return avx2;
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
