#include "dataplane/net/output.h"

#include "dataplane/net/checksum.h"

#define TX_TRIES 3

void output_init(struct output *output, const struct ports *ports, unsigned worker,
                 struct rte_ring *to_kernel)
{
    output->ports = ports;
    output->to_kernel = to_kernel;
    output->fragment_id = (uint32_t)rte_rand();
    for (unsigned i = 0; i < ports->count; i++) {
        output->batches[i].queue = -1;
        for (unsigned queue = 0; queue < ports->list[i].tx_queues; queue++)
            if (queue_owner(ports, &ports->list[i], queue) == worker)
                output->batches[i].queue = (int)queue;
    }
}

/* For the whole batch at once: bytes that were just written are slow to read back. */
static void finish_checksums(struct tx_batch *batch)
{
    const struct datagram *end = batch->unsummed + batch->unsummed_count;

    for (const struct datagram *datagram = batch->unsummed; datagram < end; datagram++)
        checksum_finish_udp(datagram->udp, datagram->len, true);
    batch->unsummed_count = 0;
}

static RARE void finish_at_once(struct datagram datagram)
{
    checksum_finish_udp(datagram.udp, datagram.len, false);
}

/* For where a frame is parted from its batch. */
static void carry_verdicts(const struct tx_batch *batch)
{
    for (unsigned i = 0; i < batch->count; i++)
        batch->mbufs[i]->hash.usr = batch->verdicts[i];
}

/* A driver may be unable to sum some kinds of packet, and says so only here. */
static void prepare(const struct port *port, struct tx_batch *batch)
{
    for (unsigned at = 0; at < batch->count; at++) {
        at += rte_eth_tx_prepare(port->id, (uint16_t)batch->queue, batch->mbufs + at,
                                 (uint16_t)(batch->count - at));
        if (likely(at == batch->count) || !(batch->mbufs[at]->ol_flags & RTE_MBUF_F_TX_UDP_CKSUM))
            continue;
        struct rte_mbuf *mbuf = batch->mbufs[at];
        size_t headers = (size_t)mbuf->l2_len + mbuf->l3_len;
        mbuf->ol_flags = 0;
        finish_at_once((struct datagram){rte_pktmbuf_mtod_offset(mbuf, char *, headers),
                                         mbuf->data_len - headers});
    }
}

/* Frees those that were not sent, which are the last, and changes their verdicts to `why`. */
static RARE void drop_unsent(const struct port *port, struct tx_batch *batch, unsigned sent,
                             enum verdict why)
{
    counter_add(why == VERDICT_TX_FULL ? &batch->tx_full : &batch->link_down, batch->count - sent);
    for (unsigned i = sent; i < batch->count; i++) {
        /* A bond moves them to the end, from wherever they were. */
        uint8_t *verdict =
            port->member_count && sent && batch->queue >= 0
                ? memchr(batch->verdicts, (int)batch->mbufs[i]->hash.usr, batch->count)
                : &batch->verdicts[i];
        if (verdict)
            *verdict = why;
    }
    rte_pktmbuf_free_bulk(batch->mbufs + sent, batch->count - sent);
}

static void tell_of_loss(struct output *output, const struct rte_mbuf *mbuf, enum verdict verdict)
{
    if (output->on_link_down && (verdict == VERDICT_FORWARDED || verdict == VERDICT_COMPACTED ||
                                 verdict == VERDICT_RESPONSE_FORWARDED))
        output->on_link_down(output, mbuf);
}

static RARE void drop_for_link(struct output *output, const struct port *port,
                               struct tx_batch *batch)
{
    for (unsigned i = 0; i < batch->count; i++)
        tell_of_loss(output, batch->mbufs[i], batch->verdicts[i]);
    drop_unsent(port, batch, 0, VERDICT_LINK_DOWN);
}

RARE void output_drop_for_link(struct output *output, const struct port *port,
                               struct rte_mbuf *mbuf, enum verdict verdict)
{
    tell_of_loss(output, mbuf, verdict);
    counter_add(&output->batches[port->index].link_down, 1);
    count(&output->counters, VERDICT_LINK_DOWN);
    rte_pktmbuf_free(mbuf);
}

static unsigned pass_on(const struct port *port, struct tx_batch *batch)
{
    carry_verdicts(batch);
    unsigned passed =
        rte_ring_enqueue_burst(port->tx_ring, (void **)batch->mbufs, batch->count, NULL);
    memset(batch->verdicts, VERDICT_NONE, passed);
    return passed;
}

static unsigned transmit(const struct port *port, struct tx_batch *batch)
{
    unsigned sent = 0;

    if (port->prepares)
        prepare(port, batch);
    if (unlikely(port->member_count))
        carry_verdicts(batch);
    for (int tries = 0; tries < TX_TRIES && sent < batch->count; tries++)
        sent += rte_eth_tx_burst(port->id, (uint16_t)batch->queue, batch->mbufs + sent,
                                 (uint16_t)(batch->count - sent));
    return sent;
}

static __rte_noinline void flush_port(struct output *output, const struct port *port)
{
    struct tx_batch *batch = &output->batches[port->index];

    output->before_sending(output->argument);
    finish_checksums(batch);
    if (likely(port->state == PORT_UP)) {
        unsigned sent = batch->queue < 0 ? pass_on(port, batch) : transmit(port, batch);
        if (unlikely(sent < batch->count))
            drop_unsent(port, batch, sent, VERDICT_TX_FULL);
    } else {
        drop_for_link(output, port, batch);
    }
    for (unsigned i = 0, all = batch->count; i < all; i++)
        count(&output->counters, batch->verdicts[i]);
    batch->count = 0;
    output->pending &= ~(1U << port->index);
}

void output_flush(struct output *output)
{
    while (output->pending)
        flush_port(output, &output->ports->list[__builtin_ctz(output->pending)]);
}

void output_to_port(struct output *output, const struct port *port, struct rte_mbuf *mbuf,
                    enum verdict verdict)
{
    struct tx_batch *batch = &output->batches[port->index];

    batch->mbufs[batch->count] = mbuf;
    batch->verdicts[batch->count++] = verdict;
    output->pending |= 1U << port->index;
    if (unlikely(batch->count == ARRAY_SIZE(batch->mbufs)))
        flush_port(output, port);
}

void output_datagram(struct output *output, const struct port *port, struct rte_mbuf *mbuf,
                     struct datagram datagram, bool v4, enum verdict verdict)
{
    struct tx_batch *batch = &output->batches[port->index];

    if (port->tx_checksum)
        mbuf->ol_flags = RTE_MBUF_F_TX_UDP_CKSUM | (v4 ? RTE_MBUF_F_TX_IPV4 : RTE_MBUF_F_TX_IPV6);
    else if (likely(rte_pktmbuf_tailroom(mbuf) >= PADDING))
        batch->unsummed[batch->unsummed_count++] = datagram;
    else
        finish_at_once(datagram);
    output_to_port(output, port, mbuf, verdict);
}

RARE void output_to_kernel(struct output *output, struct kernel_item item, enum verdict verdict)
{
    const struct port *port = output->ports->interfaces[item.interface].port;

    output->before_sending(output->argument);
    /* Packets for dead neighbours must leave room for what comes in. */
    bool crowds = item.outbound &&
                  rte_ring_free_count(output->to_kernel) < rte_ring_get_size(output->to_kernel) / 2;
    if (item.outbound && port->state != PORT_UP) {
        rte_pktmbuf_free(item.mbuf);
        counter_add(&output->batches[port->index].link_down, 1);
        verdict = VERDICT_LINK_DOWN;
    } else if (crowds || rte_ring_enqueue_elem(output->to_kernel, &item, sizeof(item)) != 0) {
        rte_pktmbuf_free(item.mbuf);
        verdict = VERDICT_KERNEL_BUSY;
    }
    output->wake_service = true;
    count(&output->counters, verdict);
}

bool output_by_ring(const struct port *port, struct rte_mbuf *mbuf, enum verdict verdict)
{
    mbuf->hash.usr = verdict;
    return rte_ring_enqueue(port->tx_ring, mbuf) == 0;
}

unsigned output_drain_rings(struct output *output)
{
    struct rte_mbuf *mbufs[BURST];
    unsigned total = 0;

    for (unsigned i = 0; i < output->ports->count; i++) {
        const struct port *port = &output->ports->list[i];
        if (output->batches[i].queue != 0)
            continue;
        unsigned taken = rte_ring_sc_dequeue_burst(port->tx_ring, (void **)mbufs, BURST, NULL);
        for (unsigned k = 0; k < taken; k++)
            output_to_port(output, port, mbufs[k], mbufs[k]->hash.usr);
        total += taken;
        /* The driver sends its LACPDUs only from a call to send, and must within 100 ms. */
        if (unlikely(port->is_lacp) && port->state != PORT_STOPPED)
            rte_eth_tx_burst(port->id, 0, mbufs, 0);
    }
    return total;
}
