#include "dataplane/service/kernel.h"

#include "dataplane/net/icmp.h"

static void on_readable(evutil_socket_t fd, short what, void *argument)
{
    struct kernel_side *side = argument;
    struct service *service = side->service;
    const struct port *port = side->tap.interface->port;
    struct rte_mbuf *mbuf;

    (void)fd;
    (void)what;
    for (unsigned i = 0; i < 2 * BURST && (mbuf = tap_read(&side->tap)); i++) {
        bool queued = rte_ring_enqueue(port->tx_ring, mbuf) == 0;
        if (!queued)
            rte_pktmbuf_free(mbuf);
        count(&service->counters, queued ? VERDICT_FROM_KERNEL : VERDICT_TX_FULL);
    }
    worker_wake(service->shared.workers[queue_owner(&service->shared.ports, port, 0)]);
}

bool kernel_open(struct service *service, struct writer *error)
{
    for (unsigned i = 0; i < service->setup.interface_count; i++) {
        struct kernel_side *side = &service->kernel[i];
        int result = tap_open(&side->tap, &service->shared.ports.interfaces[i]);
        if (result != 0) {
            put(error, STR("cannot make the TAP interface "));
            put(error, str_of(service->setup.interfaces[i].name));
            put(error, STR(": "));
            put(error, str_of(result == -EEXIST || result == -EBUSY ? "that name is in use"
                                                                    : strerror(-result)));
            return false;
        }
        side->service = service;
        side->readable =
            event_new(service->base, side->tap.fd, EV_READ | EV_PERSIST, on_readable, side);
        event_add(side->readable, NULL);
    }
    return true;
}

void kernel_close(struct service *service)
{
    for (size_t i = 0; i < ARRAY_SIZE(service->kernel); i++) {
        if (service->kernel[i].readable)
            event_free(service->kernel[i].readable);
        tap_close(&service->kernel[i].tap);
    }
}

static enum verdict deliver(struct service *service, const struct kernel_item *item)
{
    const struct tap *tap = &service->kernel[item->interface].tap;
    char *bytes = rte_pktmbuf_mtod(item->mbuf, char *);
    struct str frame = {bytes, item->mbuf->data_len};

    if (item->outbound)
        return tap_send_packet(tap, frame) ? VERDICT_NONE : VERDICT_KERNEL_BUSY;
    /* The TAP stands for one VLAN, and sees no tags. */
    memmove(bytes + tap->interface->tags_len, bytes, MACS);
    frame = str_skip(frame, tap->interface->tags_len);

    /* The kernel gets these errors too. */
    struct api_server news = {.health = API_SERVER_UNREACHABLE};
    enum verdict verdict =
        icmp_learn(service->shared.tables, frame, ticks_now(), &service->icmp_budget, &news.flow);
    if (verdict == VERDICT_SERVER_UNREACHABLE)
        service->tell_news(service, &news);
    if (!tap_write(tap, frame))
        return VERDICT_KERNEL_BUSY;
    return verdict ? verdict : VERDICT_TO_KERNEL;
}

bool kernel_drain_workers(struct service *service)
{
    struct kernel_item items[8 * BURST];
    unsigned taken = rte_ring_sc_dequeue_burst_elem(service->shared.to_kernel, items,
                                                    sizeof(items[0]), ARRAY_SIZE(items), NULL);

    for (unsigned i = 0; i < taken; i++) {
        count(&service->counters, deliver(service, &items[i]));
        rte_pktmbuf_free(items[i].mbuf);
    }
    return taken == ARRAY_SIZE(items);
}
