#include "dataplane/service/port_watch.h"

#include <rte_arp.h>
#include <rte_timer.h>

#include "dataplane/api/log.h"
#include "dataplane/net/bond.h"
#include "dataplane/service/kernel.h"
#include "dataplane/service/port_report.h"
#include "dataplane/service/port_reset.h"

/* Copper takes about two seconds to negotiate. */
#define LINK_PATIENCE_TICKS (3 * TICKS_PER_SECOND)
/* Some NICs count in 32 bits, which their drivers must read before they wrap twice. */
#define COUNT_EVERY_TICKS (60 * TICKS_PER_SECOND)

static void note_link(struct device *device, bool up, bool is_known)
{
    enum api_link link = up ? API_LINK_UP : API_LINK_DOWN;
    bool is_news = link != device->link || !is_known;

    device->link = link;
    if (is_news && up && device->speed)
        log_line("%s: the link is up, at %u Mbit/s", device->name, device->speed);
    else if (is_news)
        log_line("%s: the link is %s", device->name, up ? "up" : "down");
}

/* Until the bond sends something, the switch goes on sending to the member that it had. */
static void announce(struct service *service, const struct port *port)
{
    const struct ports *ports = &service->shared.ports;

    for (unsigned i = 0; i < ports->interface_count; i++) {
        struct rte_mbuf *mbuf = ports->interfaces[i].port == port
                                    ? rte_net_make_rarp_packet(port->pool, &port->mac)
                                    : NULL;
        if (!mbuf)
            continue;
        interface_tag(&ports->interfaces[i], mbuf);
        kernel_send(service, port, mbuf, VERDICT_NONE);
    }
}

/* Returns a bit for each member that carries its traffic. */
static uint8_t read_members(struct port *port, const struct port_watch *watch)
{
    uint8_t in_use = 0;

    port->device.speed = 0;
    for (unsigned i = 0; i < port->member_count; i++) {
        struct device *member = &port->members[i];
        if (member->link == API_LINK_RESETTING)
            continue;
        note_link(member, bond_member_has_link(port, member), watch->is_known);
        bool used = member->link == API_LINK_UP && bond_uses(port, member);
        if (used != (watch->in_use >> i & 1))
            log_line("%s %s %s", port->device.name, used ? "uses" : "no longer uses", member->name);
        in_use |= (uint8_t)(used << i);
        port->device.speed += used ? member->speed : 0;
    }
    return in_use;
}

static bool read_linux_link(struct service *service, struct port *port)
{
    if (linux_device_was_replaced(&port->linux_device)) {
        log_line("%s has been removed and made again, and must be opened anew", port->device.name);
        service_give_up(service);
        return false;
    }
    bool up = linux_device_has_link(&port->linux_device);
    if (!up || port->device.link != API_LINK_UP)
        port->device.speed = up ? linux_device_speed(&port->linux_device) : 0;
    return up;
}

static void set_carriers(const struct service *service, const struct port *port, bool up)
{
    for (unsigned i = 0; i < service->setup.interface_count; i++)
        if (service->shared.ports.interfaces[i].port == port)
            tap_set_carrier(&service->kernel[i].tap, up);
}

static void follow_link(struct service *service, struct port *port)
{
    struct port_watch *watch = &service->watches[port->index];
    uint8_t was_in_use = watch->in_use;

    if (port->device.link != API_LINK_RESETTING) {
        bool has_link = port->member_count ? (watch->in_use = read_members(port, watch)) != 0
                        : port->device.kind == DEVICE_LINUX ? read_linux_link(service, port)
                                                            : device_has_link(&port->device);
        note_link(&port->device, has_link, watch->is_known);
    }
    watch->is_known = true;
    watch->has_had_link |= port->device.link == API_LINK_UP;
    /* What a virtual device says of its link is only shown. */
    bool up = port->device.link == API_LINK_UP ||
              (port->device.kind == DEVICE_VDEV && !port->member_count);
    if (port->device.link != API_LINK_RESETTING)
        port->state = up ? PORT_UP : PORT_NO_LINK;
    if (up != watch->has_carrier)
        set_carriers(service, port, watch->has_carrier = up);
    if (watch->in_use & ~was_in_use && !port->is_lacp)
        announce(service, port);
}

static bool awaits_link(struct ports *ports)
{
    for (struct port *port = ports->list; port < ports->list + ports->count; port++) {
        bool any = false;
        FOR_EACH_CABLED(device, port)
            any |= port->member_count ? bond_member_has_link(port, device)
                                      : device->kind != DEVICE_PCI || device_has_link(device);
        if (!any)
            return true;
    }
    return false;
}

void port_watch_begin(struct service *service)
{
    struct ports *ports = &service->shared.ports;

    for (int i = 0; i < LINK_PATIENCE_TICKS && awaits_link(ports); i++)
        rte_delay_us_sleep(US_PER_S / TICKS_PER_SECOND);
    for (struct port *port = ports->list; port < ports->list + ports->count; port++) {
        /* As every TAP has once it is opened. */
        service->watches[port->index].has_carrier = true;
        follow_link(service, port);
    }
}

void port_watch_tick(struct service *service)
{
    struct ports *ports = &service->shared.ports;
    ticks_t now = ticks_now();
    bool counts = now >= service->next_count;

    /* ENA's watchdog, which is what asks for its resets, is such a timer. */
    rte_timer_manage();
    if (counts)
        service->next_count = now + COUNT_EVERY_TICKS;
    for (struct port *port = ports->list; port < ports->list + ports->count; port++) {
        struct port_watch *watch = &service->watches[port->index];
        FOR_EACH_CABLED(device, port)
            if (device->wants_reset && now >= watch->next_reset)
                port_reset(service, port, device);
        follow_link(service, port);
        if (port->member_count || port->device.kind == DEVICE_PCI)
            multicast_follow(ports, port, &watch->groups);
        if (counts)
            port_report_count(service, port);
    }
}

void port_watch_reset(struct service *service, struct str name)
{
    struct ports *ports = &service->shared.ports;

    for (struct port *port = ports->list; port < ports->list + ports->count; port++) {
        FOR_EACH_CABLED(device, port) {
            if (device->kind == DEVICE_PCI && str_eq(name, str_of(device->name))) {
                port_reset(service, port, device);
                follow_link(service, port);
            }
        }
    }
}
