#include "dataplane/net/drivers.h"

#include <ctype.h>
#include <dlfcn.h>
#include <rte_version.h>
#include <stdio.h>
#include <stdlib.h>

#include "dataplane/api/log.h"

/* A long-term release of November begins the next year's ABI. */
#define ABI (RTE_VER_YEAR + (RTE_VER_MONTH == 11))
#define INTEL 0x8086

/* The first that fits counts. These are only for advice: the driver itself decides what it takes.
 */
static const struct {
    const char *driver;
    uint16_t vendor;
    const char *ids; /* in hex, and ranges of them; NULL for any */
} known[] = {
    {"iavf", INTEL, "154c 1571 1889 37cd"},
    {"ice", INTEL, "0dbd-0dcd 124c-124f 151d 1591-159b 1888-189a 579c-579f"},
    {"i40e", INTEL, "0cf8-0d58 101f-104f 1572-1574 1580-158b 15ff 374c 37ce-37d3"},
    {"igc", INTEL, "0d9f 125b-125f 15f2-15f8 3100-3102 5503"},
    {"ixgbe", INTEL,
     "10b6 10c6-10c8 10db-10e1 10ec-10f4 10f7-10fc 1507-1508 150b 1514-1515 1517 151c 1528-152a "
     "152e 1530 154a 154d-1558 155d-1565 15a8-15b4 15c2-15d1 15e4-15e5"},
    {"e1000", INTEL},
    {"mlx4", 0x15b3, "1003-1007"},
    {"mlx5", 0x15b3},
    {"bnxt", 0x14e4},
    {"cxgbe", 0x1425},
    {"ena", 0x1d0f},
    {"enic", 0x1137},
    {"gve", 0x1ae0},
    {"qede", 0x1077},
    {"virtio", 0x1af4},
    {"vmxnet3", 0x15ad},
};

static bool lists(const char *ids, uint16_t id)
{
    for (char *end; *ids; ids = end) {
        unsigned long first = strtoul(ids, &end, 16);
        unsigned long last = *end == '-' ? strtoul(end + 1, &end, 16) : first;
        if (id >= first && id <= last)
            return true;
    }
    return false;
}

const char *driver_for_pci(uint16_t vendor, uint16_t id)
{
    for (size_t i = 0; i < ARRAY_SIZE(known); i++)
        if (known[i].vendor == vendor && (!known[i].ids || lists(known[i].ids, id)))
            return known[i].driver;
    return NULL;
}

void *driver_library(const char *driver)
{
    char name[64];

    snprintf(name, sizeof(name), "librte_net_%s.so.%d", driver, ABI);
    return dlopen(name, RTLD_NOW | RTLD_NOLOAD);
}

void driver_advise_package(const char *driver, struct writer *error)
{
    /* Debian Policy §8.1: a hyphen parts a name that ends in a digit from the version. */
    const char *hyphen = isdigit((unsigned char)driver[strlen(driver) - 1]) ? "-" : "";

    put_format(error, "its DPDK driver is not installed; run `apt install librte-net-%s%s%d`",
               driver, hyphen, ABI);
}
