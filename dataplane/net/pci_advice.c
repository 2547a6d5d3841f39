#include "dataplane/net/pci_advice.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <linux/vfio.h>
#include <rte_eal.h>
#include <rte_memory.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include "dataplane/api/capabilities.h"
#include "dataplane/api/log.h"
#include "dataplane/net/drivers.h"

#define HUGEPAGE_MEGABYTES 2
#define NO_IOMMU_STEPS "\"No IOMMU\" in deployment.md"

static void advise_binding(const struct pci_device *device, struct writer *error)
{
    const char *driver = *device->driver ? device->driver : "no driver";

    if (*device->iommu_group)
        put_format(error,
                   "it is bound to %s, not to vfio-pci; run `driverctl set-override %s vfio-pci`",
                   driver, device->address);
    else
        put_format(error,
                   "it is bound to %s, and vfio-pci cannot take it since there is no IOMMU; enable "
                   "that in the BIOS, and boot with `intel_iommu=on iommu=pt`. Or run `driverctl "
                   "set-override %s uio_pci_generic`, and follow " NO_IOMMU_STEPS,
                   driver, device->address);
}

static void advise_hugepages(size_t megabytes, struct writer *error)
{
    /* Each NUMA node gets a share, and the kernel's own use can be among them. */
    size_t pages = 2 * megabytes / HUGEPAGE_MEGABYTES;

    put_format(error,
               "run `sysctl vm.nr_hugepages=%zu`, and boot with `hugepages=%zu` to keep them",
               pages, pages);
}

static bool can_do_without_iommu(const struct pci_device *device, struct dma_memory memory,
                                 struct writer *error)
{
    uint64_t needed = CAPABILITY(SYS_ADMIN) | (pci_is_on_vfio(device) ? CAPABILITY(SYS_RAWIO) : 0);

    if ((capabilities_get().effective & needed) != needed) {
        put(error, STR("with no IOMMU only root has permission to use it; run `systemctl edit "
                       "sipweir`, and follow " NO_IOMMU_STEPS));
        return false;
    }
    if (!memory.has_hugepages) {
        put_format(error, "with no IOMMU it needs %zu MiB of free hugepages; ", memory.megabytes);
        advise_hugepages(memory.megabytes, error);
    }
    return memory.has_hugepages;
}

static void advise_on_group(const char *path, int failure, struct writer *error)
{
    if (failure == EBUSY)
        put_format(error, "another process has it; `fuser -v %s` tells which", path);
    else if (failure == EACCES || failure == EPERM)
        put_format(error,
                   "this user has no permission to open %s; run `echo 'SUBSYSTEM==\"vfio\", "
                   "OWNER=\"sipweir\"' >/etc/udev/rules.d/90-sipweir.rules && udevadm control "
                   "--reload && udevadm trigger --settle --subsystem-match=vfio`",
                   path);
    else
        put_format(error, "%s: %s; run `modprobe vfio-pci`", path, strerror(failure));
}

static bool can_open_group(const struct pci_device *device, struct writer *error)
{
    struct vfio_group_status status = {.argsz = sizeof(status)};
    char path[64];

    snprintf(path, sizeof(path), "/dev/vfio/%s%s", device->group_is_fake ? "noiommu-" : "",
             device->iommu_group);
    int fd = open(path, O_RDWR | O_CLOEXEC);
    if (fd < 0) {
        advise_on_group(path, errno, error);
        return false;
    }
    bool viable =
        ioctl(fd, VFIO_GROUP_GET_STATUS, &status) != 0 || status.flags & VFIO_GROUP_FLAGS_VIABLE;
    close(fd);
    if (!viable)
        put_format(error,
                   "a device in its IOMMU group is not bound to vfio-pci; run `driverctl "
                   "set-override ADDRESS vfio-pci` for each in /sys/kernel/iommu_groups/%s/devices",
                   device->iommu_group);
    return viable;
}

static bool can_lock(size_t megabytes, struct writer *error)
{
    struct rlimit limit = {0};

    getrlimit(RLIMIT_MEMLOCK, &limit);
    if (capabilities_get().effective & CAPABILITY(IPC_LOCK) || limit.rlim_cur >> 20 >= megabytes)
        return true;
    put_format(error,
               "this user has no permission to lock %zu MiB of memory for it; run `ulimit -l "
               "unlimited` first, or give sipweir CAP_IPC_LOCK",
               megabytes);
    return false;
}

bool pci_can_open(const struct pci_device *device, struct dma_memory memory, struct writer *error)
{
    if (!device->present || !device->is_network) {
        put_format(error, "%s; `lspci -D -d ::0200` lists the Ethernet ports",
                   device->present ? "it is not a network device" : "there is no such PCI device");
        return false;
    }
    if (pci_is_bifurcated(device))
        return true;
    if (!pci_is_on_vfio(device) && !pci_is_on_uio(device)) {
        advise_binding(device, error);
        return false;
    }
    if (pci_needs_physical_addresses(device) && !can_do_without_iommu(device, memory, error))
        return false;
    return pci_is_on_uio(device) ||
           (can_open_group(device, error) && can_lock(memory.megabytes, error));
}

static bool has_ice_firmware(void)
{
    glob_t found;
    bool any =
        glob("/lib/firmware/{,updates/}intel/ice/ddp/ice*.pkg*", GLOB_BRACE, NULL, &found) == 0;

    globfree(&found);
    return any;
}

void pci_explain_refusal(const struct pci_device *device, struct writer *error)
{
    const char *driver = driver_for_pci(device->vendor, device->id);

    if (!driver) {
        put_format(error,
                   "no DPDK driver that is installed takes a %04x:%04x; run `apt install "
                   "librte-meta-allpmds`",
                   device->vendor, device->id);
    } else if (!driver_library(driver)) {
        driver_advise_package(driver, error);
    } else if (strcmp(driver, "ice") == 0 && !has_ice_firmware()) {
        put(error, STR("the ice driver needs its DDP firmware; run `apt install "
                       "firmware-misc-nonfree`, from Debian's non-free-firmware"));
    } else {
        put_format(error, "DPDK's %s driver refused it, and the log has its reason before this",
                   driver);
        if (!rte_eal_has_hugepages()) {
            put(error, STR(". Some drivers need hugepages: "));
            advise_hugepages(rte_eal_get_physmem_size() >> 20, error);
        }
    }
}
