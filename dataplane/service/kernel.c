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

/* The kernel gets these errors too. Returns the frame's verdict, if the kernel takes it. */
static enum verdict learn_from_icmp(struct service *service, const struct rte_mbuf *mbuf)
{
    struct str frame = {rte_pktmbuf_mtod(mbuf, const char *), mbuf->data_len};
    struct api_server news = {.health = API_SERVER_UNREACHABLE};
    enum verdict verdict =
        icmp_learn(service->shared.tables, frame, ticks_now(), &service->icmp_budget, &news.flow);

    if (verdict == VERDICT_SERVER_UNREACHABLE)
        service->tell_news(service, &news);
    return verdict ? verdict : VERDICT_TO_KERNEL;
}

/* Of the run that begins with `first`. It fills in a piece for each of those. */
static struct tap_frame frame_of(const struct service *service, const struct delivery *first,
                                 struct iovec *pieces)
{
    const struct segment *run[COALESCE_MOST_SEGMENTS];
    const struct rte_mbuf *mbuf = first->item.mbuf;
    unsigned count = 0;

    for (const struct delivery *each = first; each; each = each->next)
        run[count++] = &each->segment;
    if (count > 1)
        segments_join(run, count, pieces);
    else
        *pieces = (struct iovec){rte_pktmbuf_mtod(mbuf, char *), mbuf->data_len};
    return (struct tap_frame){&service->kernel[first->item.interface].tap, pieces, count};
}

static void deliver(struct service *service, const struct delivery *deliveries, unsigned count)
{
    struct tap_frame frames[TAP_MOST_FRAMES];
    enum verdict if_taken[TAP_MOST_FRAMES];
    struct iovec pieces[TAP_MOST_FRAMES];
    unsigned frame_count = 0;
    unsigned piece_count = 0;

    for (const struct delivery *each = deliveries; each < deliveries + count; each++) {
        if (each->item.outbound || each->is_joined)
            continue;
        if_taken[frame_count] =
            each->segment.tcp ? VERDICT_TO_KERNEL : learn_from_icmp(service, each->item.mbuf);
        frames[frame_count] = frame_of(service, each, pieces + piece_count);
        piece_count += frames[frame_count++].count;
    }
    tap_write(frames, frame_count);
    for (unsigned i = 0; i < frame_count; i++)
        count_many(&service->counters, frames[i].is_taken ? if_taken[i] : VERDICT_KERNEL_BUSY,
                   frames[i].count);
}

static void send_outbound(struct service *service, const struct kernel_item *item)
{
    struct str packet = {rte_pktmbuf_mtod(item->mbuf, const char *), item->mbuf->data_len};

    if (!tap_send_packet(&service->kernel[item->interface].tap, packet))
        count(&service->counters, VERDICT_KERNEL_BUSY);
}

bool kernel_drain_workers(struct service *service)
{
    struct kernel_item items[TAP_MOST_FRAMES];
    struct delivery deliveries[ARRAY_SIZE(items)];
    struct delivery *runs[RUNS] = {0};
    unsigned taken = rte_ring_sc_dequeue_burst_elem(service->shared.to_kernel, items,
                                                    sizeof(items[0]), ARRAY_SIZE(items), NULL);

    for (unsigned i = 0; i < taken; i++) {
        deliveries[i] = (struct delivery){items[i]};
        if (!items[i].outbound)
            prepare(service, &deliveries[i], runs);
    }
    /* These first, since one may be the neighbour's answer that the others would wait for. */
    deliver(service, deliveries, taken);
    for (unsigned i = 0; i < taken; i++) {
        if (items[i].outbound)
            send_outbound(service, &items[i]);
        rte_pktmbuf_free(items[i].mbuf);
    }
    service->is_behind |= taken == ARRAY_SIZE(items);
    return taken == ARRAY_SIZE(items);
}
