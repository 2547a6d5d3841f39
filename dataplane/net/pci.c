#include "dataplane/net/pci.h"

#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CLASS_NETWORK 2

bool pci_address_of(const char *device, char address[PCI_PRI_STR_SIZE])
{
    struct rte_pci_addr parsed;
    char name[64];

    snprintf(name, sizeof(name), "%.*s", (int)strcspn(device, ","), device);
    if (rte_pci_addr_parse(name, &parsed) != 0)
        return false;
    rte_pci_device_name(&parsed, address, PCI_PRI_STR_SIZE);
    return true;
}

/* DPDK reads the same variable. */
static const char *path_of(const struct pci_device *device, const char *file, char path[PATH_MAX])
{
    const char *folder = getenv("SYSFS_PCI_DEVICES");

    snprintf(path, PATH_MAX, "%s/%s/%s", folder ? folder : "/sys/bus/pci/devices", device->address,
             file);
    return path;
}

/* Empty if it cannot be read. */
static const char *read_text(const struct pci_device *device, const char *file, char text[32])
{
    char path[PATH_MAX];
    int fd = open(path_of(device, file, path), O_RDONLY | O_CLOEXEC);
    ssize_t len = fd < 0 ? 0 : read(fd, text, 31);

    text[len > 0 ? len : 0] = '\0';
    if (fd >= 0)
        close(fd);
    return text;
}

static void read_link(const struct pci_device *device, const char *file, char *name, size_t size)
{
    char path[PATH_MAX];
    char target[PATH_MAX] = "";

    if (readlink(path_of(device, file, path), target, sizeof(target) - 1) > 0)
        snprintf(name, size, "%.*s", (int)size - 1, basename(target));
}

struct pci_device pci_look(const char *address)
{
    struct pci_device device = {0};
    char text[32];

    snprintf(device.address, sizeof(device.address), "%s", address);
    device.present = *read_text(&device, "vendor", text);
    device.vendor = (uint16_t)strtoul(text, NULL, 16);
    device.id = (uint16_t)strtoul(read_text(&device, "device", text), NULL, 16);
    device.is_network = strtoul(read_text(&device, "class", text), NULL, 16) >> 16 == CLASS_NETWORK;
    device.group_is_fake = strstr(read_text(&device, "iommu_group/name", text), "noiommu");
    read_link(&device, "driver", device.driver, sizeof(device.driver));
    read_link(&device, "iommu_group", device.iommu_group, sizeof(device.iommu_group));
    return device;
}

static bool is_on(const struct pci_device *device, const char *driver)
{
    return strcmp(device->driver, driver) == 0;
}

bool pci_is_on_vfio(const struct pci_device *device)
{
    return is_on(device, "vfio-pci");
}

bool pci_is_on_uio(const struct pci_device *device)
{
    return is_on(device, "uio_pci_generic") || is_on(device, "igb_uio");
}

bool pci_is_bifurcated(const struct pci_device *device)
{
    return is_on(device, "mlx5_core") || is_on(device, "mlx4_core") || is_on(device, "mana") ||
           is_on(device, "nfb");
}

bool pci_needs_physical_addresses(const struct pci_device *device)
{
    return pci_is_on_uio(device) || (pci_is_on_vfio(device) && device->group_is_fake);
}
