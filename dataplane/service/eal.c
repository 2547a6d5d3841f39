#include "dataplane/service/eal.h"

#include <argz.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <sched.h>

#include "dataplane/net/port.h"

/* Rings, routes and the ports' own state, in MiB. */
#define BASE_MEMORY 128

static void add(struct writer *arguments, const char *value)
{
    put(arguments, str_of(value));
    put_char(arguments, '\0');
}

static void add_number(struct writer *arguments, const char *option, uint32_t number)
{
    put(arguments, str_of(option));
    put_u32(arguments, number);
    put_char(arguments, '\0');
}

static size_t free_hugepage_megabytes(void)
{
    FILE *file = fopen("/proc/meminfo", "re");
    size_t pages = 0;
    size_t kilobytes = 0;
    char line[128];

    while (file && fgets(line, sizeof(line), file)) {
        struct str value = str_of(line);
        struct str name = str_cut(&value, ':');
        if (str_eq(name, STR("HugePages_Free")))
            pages = str_leading_u32(str_trim(value), 0);
        else if (str_eq(name, STR("Hugepagesize")))
            kilobytes = str_leading_u32(str_trim(value), 0);
    }
    if (file)
        fclose(file);
    return pages * kilobytes / 1024;
}

const char *eal_start(const struct api_setup *setup)
{
    static char text[sizeof(setup->eal_args) + 256];
    static char *values[sizeof(text) / 2 + 1];
    struct writer arguments = writer_on(text, sizeof(text));
    struct ports ports;
    cpu_set_t allowed;
    bool pci = false;

    ports_plan(&ports, setup);
    for (unsigned i = 0; i < ports.count; i++)
        pci |= device_kind(ports.list[i].device) == DEVICE_PCI;
    size_t megabytes = BASE_MEMORY + (ports_memory(&ports, setup) >> 20);

    add(&arguments, "sipweir-dataplane");
    add(&arguments, "--no-telemetry");
    add(&arguments, "--log-level=*:warning");
    add_number(&arguments, "--lcores=0@", (uint32_t)sched_getcpu());
    /* Either way EAL keeps no files, so any number of nodes can share a machine. */
    if (free_hugepage_megabytes() >= megabytes) {
        add(&arguments, "--in-memory");
    } else {
        add(&arguments, "--no-huge");
        add(&arguments, "--no-shconf");
        add_number(&arguments, "-m", (uint32_t)megabytes);
    }
    /* Allowing one address that no device has keeps EAL from all of them until we probe ours. */
    add(&arguments, pci ? "--allow=ffff:ff:1f.7" : "--no-pci");
    for (const char *arg = setup->eal_args; *arg; arg += strlen(arg) + 1)
        add(&arguments, arg);
    struct str all = written(&arguments);
    argz_extract(all.p, all.len, values);

    /* EAL pins the calling thread. Ours only serves, and may run anywhere. */
    sched_getaffinity(0, sizeof(allowed), &allowed);
    int result = rte_eal_init((int)argz_count(all.p, all.len), values);
    sched_setaffinity(0, sizeof(allowed), &allowed);
    return result < 0 ? rte_strerror(rte_errno) : NULL;
}
