/* What the kernel says of a PCI device. */
#pragma once

#include <rte_pci.h>
#include <stdbool.h>

struct pci_device {
    char address[PCI_PRI_STR_SIZE];
    bool present;
    bool is_network;
    uint16_t vendor, id;
    char driver[32];      /* the kernel's; empty if it has none */
    char iommu_group[16]; /* empty if it is in none */
    bool group_is_fake;   /* VFIO made it, in its mode for a machine with no IOMMU */
};

/* Whether `device` is a PCI address, perhaps with options. If so, writes the address in full. */
bool pci_address_of(const char *device, char address[PCI_PRI_STR_SIZE]);
struct pci_device pci_look(const char *address);
bool pci_is_on_vfio(const struct pci_device *device);
bool pci_is_on_uio(const struct pci_device *device);
/* Its DPDK driver works through the kernel's, which stays bound. */
bool pci_is_bifurcated(const struct pci_device *device);
/* No IOMMU translates what it reads and writes. */
bool pci_needs_physical_addresses(const struct pci_device *device);
