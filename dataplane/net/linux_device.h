/* A Linux interface that serves as a port. */
#pragma once

#include <net/if.h>
#include <stdbool.h>
#include <stdint.h>

#define LINUX_DEVICE_SETTINGS 3

struct linux_losses {
    uint32_t rx_dropped, rx_errors, tx_dropped;
};

struct linux_device {
    char name[IF_NAMESIZE]; /* empty until it is claimed */
    const char *run_dir;
    /* What it was like before, to put back. A note in the run directory has the same bytes. */
    struct {
        uint32_t version, index;
        char settings[LINUX_DEVICE_SETTINGS];
        char all_multicast;
    } before;
    struct linux_losses lost_before;
};

/* How many receive queues it has; 1 if it will not say. */
unsigned linux_device_queues(const char *name);
/*
 * Brings it up with at least this MTU, and keeps the kernel from answering on it: on pcap the
 * kernel sees each frame too. Returns 0 or a negative errno.
 */
int linux_device_claim(struct linux_device *device, const char *name, uint32_t mtu,
                       const char *run_dir);
void linux_device_release(struct linux_device *device);
bool linux_device_has_link(const struct linux_device *device);
/* In Mbit/s; 0 if it will not say. */
uint32_t linux_device_speed(const struct linux_device *device);
/* What the kernel has counted since it was claimed. */
struct linux_losses linux_device_losses(const struct linux_device *device);
/* Whether its name is now that of another interface, which the port is not attached to. */
bool linux_device_was_replaced(const struct linux_device *device);
/* Runs an interface ioctl on the named one. Returns 0 or a negative errno. */
int interface_ioctl(const char *name, unsigned long command, struct ifreq *request);
