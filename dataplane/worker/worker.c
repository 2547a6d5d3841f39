#include "dataplane/worker/worker.h"

#include <poll.h>
#include <sys/eventfd.h>

#include "dataplane/net/bond.h"
#include "dataplane/proxy/handoff.h"
#include "dataplane/sip/isa.h"
#include "dataplane/worker/capture.h"
#include "dataplane/worker/ingress.h"
#include "dataplane/worker/refusal.h"
#include "dataplane/worker/submit.h"

#define IDLE_POLLS_BEFORE_SLEEP 64
#define SHORTEST_SLEEP_NS 20000
/* After work for the kernel or for control alone. Those wake it, and batch what it brings them. */
#define STREAM_SLEEP_NS 250000
/* Short enough that no receive ring fills meanwhile, up to 2 million frames a second. */
#define LONGEST_SLEEP_NS 1000000

static const struct ingress *ingress(void)
{
#ifdef __x86_64__
    if (isa_in_use != ISA_PORTABLE)
        return isa_in_use == ISA_AVX512 ? &ingress_avx512 : &ingress_avx2;
#endif
    return &ingress_portable;
}

/* Takes all that is there now, so that nothing received since can overtake it. */
static unsigned read_inbox(struct worker *worker)
{
    struct handoff items[BURST];
    unsigned total = 0;

    for (unsigned from = 0; from < worker->shared->setup->worker_count; from++) {
        struct rte_ring *inbox = worker->inboxes[from];
        for (unsigned left = inbox ? rte_ring_count(inbox) : 0, taken; left; left -= taken) {
            taken = rte_ring_sc_dequeue_burst_elem(inbox, items, sizeof(items[0]),
                                                   min_u32(left, BURST), NULL);
            ingress()->handoffs(worker, items, taken);
            total += taken;
        }
    }
    return total;
}

static void on_tick(struct worker *worker, ticks_t now)
{
    worker->tick = now;
    refusal_expire_fragments(worker);
    if (worker->capturing)
        capture_tell_losses(worker);
    for (unsigned i = 0; i < worker->queue_count; i++)
        bond_empty_backups(worker->queues[i].port, worker->queues[i].queue);
}

static void wake_others(struct worker *worker)
{
    struct worker_shared *shared = worker->shared;

    if (worker->output.wake_service && !atomic_exchange(&shared->service_woken, true))
        eventfd_write(shared->service_fd, 1);
    worker->output.wake_service = false;
    for (unsigned id = 0; id < shared->setup->worker_count; id++)
        if (id != worker->id)
            worker_wake(shared->workers[id]);
}

static unsigned receive(const struct port *port, uint16_t queue, struct rte_mbuf **mbufs)
{
    if (unlikely(port->state == PORT_STOPPED))
        return 0;
    unsigned count = rte_eth_rx_burst(port->id, queue, mbufs, BURST);
    /* Any frame within the MTU fits its first buffer. A longer one stays a chain, and is refused.
     */
    for (unsigned i = 0; unlikely(port->may_chain) && i < count; i++)
        (void)rte_pktmbuf_linearize(mbufs[i]);
    return count;
}

unsigned worker_poll(struct worker *worker, ticks_t now)
{
    struct worker_shared *shared = worker->shared;
    bool alone = shared->setup->worker_count == 1;
    struct rte_mbuf *mbufs[BURST];
    unsigned work = 0;

    proxy_begin_burst(&worker->proxy, now, shared->control_present);
    worker->proxy.registrar_has_room = slow_path_has_room(&shared->slow_path, API_CLASS_REGISTER);
    if (unlikely(now != worker->tick))
        on_tick(worker, now);
    for (unsigned i = 0; i < worker->queue_count; i++) {
        const struct port *port = worker->queues[i].port;
        unsigned received = receive(port, worker->queues[i].queue, mbufs);
        if (!received)
            continue;
        if (!alone)
            work += read_inbox(worker);
        worker->for_kernel = 0;
        ingress()->frames(worker, port, mbufs, received);
        worker->had_datagrams |= worker->for_kernel < received;
        work += received;
    }
    bool submitted = !pipe_is_empty(&worker->from_control);
    if (!alone)
        work += read_inbox(worker);
    if (unlikely(submitted))
        work += submit_drain(worker);
    work += output_drain_rings(&worker->output);
    bool sweeping = reservations_sweep(&worker->proxy.reservations);
    proxy_publish(&worker->proxy);
    output_flush(&worker->output);
    if (work || worker->output.wake_service)
        wake_others(worker);
    return work + sweeping;
}

void worker_wake(struct worker *worker)
{
    if (worker->sleeping && atomic_exchange(&worker->sleeping, false))
        eventfd_write(worker->wake_fd, 1);
}

static void sleep_for(struct worker *worker, long nanoseconds)
{
    struct rte_rcu_qsbr *readers = worker->shared->tables->rcu.readers;
    struct pollfd wake = {.fd = worker->wake_fd, .events = POLLIN};
    eventfd_t ignored;

    /* A reader that slept online would hold up every writer. */
    rte_rcu_qsbr_thread_offline(readers, worker->id);
    worker->sleeping = true;
    if (ppoll(&wake, 1, &(struct timespec){.tv_nsec = nanoseconds}, NULL) > 0)
        eventfd_read(worker->wake_fd, &ignored);
    worker->sleeping = false;
    rte_rcu_qsbr_thread_online(readers, worker->id);
}

void worker_run(struct worker *worker)
{
    struct worker_shared *shared = worker->shared;
    struct rte_rcu_qsbr *readers = shared->tables->rcu.readers;
    long sleep = SHORTEST_SLEEP_NS;
    unsigned idle = 0;

    rte_rcu_qsbr_thread_online(readers, worker->id);
    while (!shared->stopping) {
        if (worker_poll(worker, ticks_now()) || shared->setup->busy_poll) {
            idle = worker->had_datagrams ? 0 : IDLE_POLLS_BEFORE_SLEEP;
            sleep = worker->had_datagrams ? SHORTEST_SLEEP_NS : STREAM_SLEEP_NS;
        } else if (idle < IDLE_POLLS_BEFORE_SLEEP) {
            idle++;
        } else {
            sleep_for(worker, sleep);
            worker->had_datagrams = false;
            sleep = RTE_MIN(2 * sleep, LONGEST_SLEEP_NS);
        }
        rte_rcu_qsbr_quiescent(readers, worker->id);
    }
    rte_rcu_qsbr_thread_offline(readers, worker->id);
}
