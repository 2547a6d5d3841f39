#include "dataplane/service/kernel.h"

#include "dataplane/net/coalesce.h"
#include "dataplane/net/icmp.h"

#define RUNS 256
#define MOST_READ (2 * BURST)

void kernel_send(struct service *service, const struct port *port, struct rte_mbuf *mbuf,
                 enum verdict verdict)
{
    if (output_by_ring(port, mbuf, verdict))
        return;
    rte_pktmbuf_free(mbuf);
    count(&service->counters, VERDICT_TX_FULL);
    service->watches[port->index].tx_full++;
}

static void on_readable(evutil_socket_t fd, short what, void *argument)
{
    struct kernel_side *side = argument;
    struct service *service = side->service;
    const struct port *port = side->tap.interface->port;
    struct rte_mbuf *mbuf;
    unsigned taken = 0;

    (void)fd;
    (void)what;
    for (; taken < MOST_READ && (mbuf = tap_read(&side->tap)); taken++)
        kernel_send(service, port, mbuf, VERDICT_FROM_KERNEL);
    service->is_behind |= taken == MOST_READ;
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

/* A frame for the kernel, and the later ones that go with it as one packet. */
struct delivery {
    struct kernel_item item;
    struct segment segment;
    struct delivery *next; /* in its run */
    bool is_joined;        /* to an earlier one */
    /* Of the run that ends with this one. */
    unsigned count;
    size_t size;
};

/* One that the kernel is to route on must keep its size. */
static bool is_ours(const struct service *service, const struct segment *segment)
{
    const struct network *network = service->shared.tables->network;
    return network && network_local(network, &segment->destination);
}

/* `runs` has the last frame of each connection so far, by a hash. */
static void prepare(const struct service *service, struct delivery *delivery,
                    struct delivery **runs)
{
    const struct kernel_item *item = &delivery->item;
    size_t tags_len = service->kernel[item->interface].tap.interface->tags_len;
    char *bytes = rte_pktmbuf_mtod(item->mbuf, char *);
    struct segment *segment = &delivery->segment;

    /* The TAP stands for one VLAN, and sees no tags. */
    memmove(bytes + tags_len, bytes, MACS);
    rte_pktmbuf_adj(item->mbuf, (uint16_t)tags_len);
    frame_finish_checksum(item->mbuf);
    *segment = segment_read(bytes + tags_len, item->mbuf->data_len);
    if (!segment->tcp)
        return;
    struct delivery **run = &runs[segment_flow_hash(segment) % RUNS];
    struct delivery *last = *run;
    delivery->is_joined =
        last && last->item.interface == item->interface && last->count < COALESCE_MOST_SEGMENTS &&
        segment_follows(&last->segment, segment, last->size) && is_ours(service, segment);
    if (delivery->is_joined)
        last->next = delivery;
    delivery->count = 1 + (delivery->is_joined ? last->count : 0);
    delivery->size =
        (size_t)segment->end - segment->payload + (delivery->is_joined ? last->size : 0);
    *run = delivery;
}

static void deliver_run(struct service *service, const struct delivery *first)
{
    const struct segment *run[COALESCE_MOST_SEGMENTS];
    struct iovec pieces[COALESCE_MOST_SEGMENTS];
    unsigned count = 0;

    for (const struct delivery *each = first; each; each = each->next)
        run[count++] = &each->segment;
    segments_join(run, count, pieces);
    count_many(&service->counters,
               tap_write(&service->kernel[first->item.interface].tap, pieces, count)
                   ? VERDICT_TO_KERNEL
                   : VERDICT_KERNEL_BUSY,
               count);
}

static enum verdict deliver(struct service *service, const struct kernel_item *item)
{
    const struct tap *tap = &service->kernel[item->interface].tap;
    struct iovec whole = {rte_pktmbuf_mtod(item->mbuf, char *), item->mbuf->data_len};
    struct str frame = {whole.iov_base, whole.iov_len};

    if (item->outbound)
        return tap_send_packet(tap, frame) ? VERDICT_NONE : VERDICT_KERNEL_BUSY;
    /* The kernel gets these errors too. */
    struct api_server news = {.health = API_SERVER_UNREACHABLE};
    enum verdict verdict =
        icmp_learn(service->shared.tables, frame, ticks_now(), &service->icmp_budget, &news.flow);
    if (verdict == VERDICT_SERVER_UNREACHABLE)
        service->tell_news(service, &news);
    if (!tap_write(tap, &whole, 1))
        return VERDICT_KERNEL_BUSY;
    return verdict ? verdict : VERDICT_TO_KERNEL;
}

bool kernel_drain_workers(struct service *service)
{
    struct kernel_item items[8 * BURST];
    struct delivery deliveries[ARRAY_SIZE(items)];
    struct delivery *runs[RUNS] = {0};
    unsigned taken = rte_ring_sc_dequeue_burst_elem(service->shared.to_kernel, items,
                                                    sizeof(items[0]), ARRAY_SIZE(items), NULL);

    for (unsigned i = 0; i < taken; i++) {
        deliveries[i] = (struct delivery){items[i]};
        if (!items[i].outbound)
            prepare(service, &deliveries[i], runs);
    }
    for (unsigned i = 0; i < taken; i++) {
        if (deliveries[i].next && !deliveries[i].is_joined)
            deliver_run(service, &deliveries[i]);
        else if (!deliveries[i].is_joined)
            count(&service->counters, deliver(service, &items[i]));
        rte_pktmbuf_free(items[i].mbuf);
    }
    service->is_behind |= taken == ARRAY_SIZE(items);
    return taken == ARRAY_SIZE(items);
}
