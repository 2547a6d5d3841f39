/* Why a PCI device does not open, and the command that mends it. */
#pragma once

#include "dataplane/net/pci.h"
#include "dataplane/sip/writer.h"

/* What the dataplane's buffers will lie in. */
struct dma_memory {
    size_t megabytes;
    bool has_hugepages;
};

/* Before DPDK starts, which would say less. False once it has written what stands in the way. */
bool pci_can_open(const struct pci_device *device, struct dma_memory memory, struct writer *error);
/* After DPDK has failed to probe one that passed that. */
void pci_explain_refusal(const struct pci_device *device, struct writer *error);
