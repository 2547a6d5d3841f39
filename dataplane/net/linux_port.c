#include "dataplane/net/linux_port.h"

#include <bpf/libbpf.h>
#include <xdp/libxdp.h>

#include "dataplane/api/capabilities.h"
#include "dataplane/api/log.h"
#include "dataplane/net/port_start.h"

#define XDP_PROGRAM XDP_OBJECTS "/xsk_def_xdp_prog.o"
#define XDP_TRIES 4
#define XDP_RETRY_US 100000

static const char *why_not_xdp(void)
{
    uint64_t held = capabilities_get().effective;
    bool loads = held & (CAPABILITY(BPF) | CAPABILITY(SYS_ADMIN));
    bool pins = held & CAPABILITY(IPC_LOCK);

    if (loads)
        return pins ? "is not available here" : "needs CAP_IPC_LOCK";
    return pins ? "needs CAP_BPF" : "needs CAP_BPF and CAP_IPC_LOCK";
}

/*
 * libxdp attaches its program in a way that takes CAP_SYS_ADMIN. The driver can attach the same
 * one without, to a device that has none: a dead dataplane's must come off first.
 */
static const char *xdp_program_option(const struct port *port)
{
    if (capabilities_get().effective & CAPABILITY(SYS_ADMIN))
        return "";
    bpf_xdp_detach((int)if_nametoindex(port->devargs), 0, NULL);
    return ",xdp_prog=" XDP_PROGRAM;
}

static int probe_and_start(const struct ports *ports, struct port *port, const char *devargs)
{
    struct writer unheard = writer_counting();

    if (!device_probe(&port->device, devargs))
        return -ENODEV;
    port->id = port->device.id;
    int result = port_choose(ports, port, &unheard) ? port_start(ports, port, &unheard) : -EINVAL;
    if (result != 0)
        device_close(&port->device);
    return result;
}

/* Not af_packet: there the kernel reassembles a datagram, and the driver then cuts it short. */
int linux_port_open(const struct ports *ports, struct port *port, const char *run_dir)
{
    char devargs[128 + sizeof(XDP_PROGRAM)];

    /* They chatter about bpffs, which is not needed. DPDK reports a real failure itself. */
    libbpf_set_print(NULL);
    libxdp_set_print(NULL);
    int result = linux_device_claim(&port->linux_device, port->devargs, port->mtu, run_dir);
    if (result != 0)
        return result;
    /* The kernel's busy polling would cost a system call for every empty poll. */
    snprintf(devargs, sizeof(devargs), "net_af_xdp%u,iface=%s,queue_count=%u,busy_budget=0%s",
             port->index, port->devargs, port->rx_queues, xdp_program_option(port));
    /* The kernel lets go of a dead dataplane's sockets a moment after the process has gone. */
    for (int tries = 0; tries < XDP_TRIES; tries++) {
        if ((result = probe_and_start(ports, port, devargs)) == 0)
            return 0;
        if (result == -ENODEV)
            break;
        rte_delay_us_sleep(XDP_RETRY_US);
    }
    log_line("%s: AF_XDP %s; using pcap, which is slower", port->devargs, why_not_xdp());
    snprintf(devargs, sizeof(devargs), "net_pcap%u,iface=%s,phy_mac=1", 100U + port->index,
             port->devargs);
    return probe_and_start(ports, port, devargs);
}

void linux_port_add_losses(const struct port *port, uint64_t now[PORT_COUNT_KINDS])
{
    struct linux_losses losses = linux_device_losses(&port->linux_device);

    /* Not the driver's own: pcap counts one for each poll of an interface that has gone. */
    now[PORT_RX_ERRORS] = losses.rx_errors;
    /* On pcap the kernel has each frame too, and counts as dropped those that it has no use for. */
    if (!device_has_driver(&port->device, "net_af_xdp"))
        return;
    now[PORT_MISSED] = RTE_MAX(now[PORT_MISSED], (uint64_t)losses.rx_dropped);
    /* The driver's own figure is of frames that it gave back, which count as `tx_full`. */
    now[PORT_TX_ERRORS] = losses.tx_dropped;
}
