#include "dataplane/service/service.h"

#include <rte_errno.h>
#include <sys/eventfd.h>
#include <sys/prctl.h>

#include "dataplane/api/capabilities.h"
#include "dataplane/api/log.h"
#include "dataplane/service/eal.h"
#include "dataplane/service/keepalive.h"
#include "dataplane/service/kernel.h"
#include "dataplane/service/port_report.h"
#include "dataplane/service/port_watch.h"
#include "dataplane/sip/isa.h"

/* With a 16-bit mark to guess, this keeps a blind forger at it for hours. */
#define ICMP_FORGERIES_PER_TICK 1
#define TURN_NS 500000ULL
#define FREE_TURNS 32

static void on_woken(evutil_socket_t fd, short what, void *argument)
{
    struct service *service = argument;
    eventfd_t ignored;

    (void)what;
    eventfd_read(fd, &ignored);
    service->shared.service_woken = false;
    service->drain_workers(service);
    if (kernel_drain_workers(service))
        eventfd_write(fd, 1);
}

static void on_tick(evutil_socket_t fd, short what, void *argument)
{
    struct service *service = argument;

    (void)fd;
    (void)what;
    service->icmp_budget = min_u32(service->icmp_budget + ICMP_FORGERIES_PER_TICK, 100);
    servers_report(&service->shared.tables->servers, ticks_now(), service->tell_news, service);
    rcu_reclaim(&service->shared.tables->rcu, false);
    port_watch_tick(service);
}

static void on_keepalive(evutil_socket_t fd, short what, void *argument)
{
    struct service *service = argument;

    (void)fd;
    (void)what;
    event_add(service->keepalive, &(struct timeval){.tv_usec = 1000L * keepalive_step(service)});
}

/* Returns what it lacks for any port and TAP, or NULL. */
static const char *check_capabilities(void)
{
    uint64_t held = capabilities_get().effective;

    if (!(held & CAPABILITY(NET_ADMIN)))
        return "the dataplane needs CAP_NET_ADMIN, to make its TAP interfaces";
    if (!(held & CAPABILITY(NET_RAW)))
        return "the dataplane needs CAP_NET_RAW, to open its raw sockets";
    return NULL;
}

/* Once the ports and the TAPs are open. */
static void drop_capabilities(const struct ports *ports)
{
    /* A clean stop takes the XDP programs off, and puts the devices' settings back. */
    uint64_t kept = CAPABILITY(NET_ADMIN);

    /* Memory that EAL adds later is pinned for DMA too, and with no IOMMU its address is looked up.
     */
    if (ports_have_pci(ports))
        kept |=
            CAPABILITY(IPC_LOCK) | (rte_eal_iova_mode() == RTE_IOVA_PA ? CAPABILITY(SYS_ADMIN) : 0);
    prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
    if (!capabilities_keep_only(kept))
        log_line("a thread did not give up the capabilities that it no longer needs");
}

static const char *check(const struct api_setup *setup)
{
    cpu_set_t allowed;

    if (!setup->worker_count || setup->worker_count > API_MAX_WORKERS || !setup->interface_count ||
        setup->interface_count > API_MAX_INTERFACES || setup->isa > ISA_COUNT)
        return "the setup is malformed";
    if (setup->isa < ISA_COUNT && !isa_supported(setup->isa))
        return "this CPU lacks the instructions that `vector` names";
    sched_getaffinity(0, sizeof(allowed), &allowed);
    cpu_set_t rest = allowed;
    for (unsigned id = 0; id < setup->worker_count; id++)
        if (setup->worker_cpus[id] >= 0)
            CPU_CLR(setup->worker_cpus[id], &rest);
    /* This thread keeps off the workers' CPUs, if it has any other. */
    if (CPU_COUNT(&rest))
        sched_setaffinity(0, sizeof(rest), &rest);
    return check_capabilities();
}

bool service_set_up(struct service *service, const struct api_setup *setup, struct writer *error)
{
    service->setup = *setup;
    service->has_setup = true;
    setup = &service->setup;

    const char *problem = check(setup);
    if (problem)
        put(error, str_of(problem));
    if (problem || !eal_start(setup, error))
        return false;
    service->eal_started = true;
    if (setup->isa < ISA_COUNT)
        isa_in_use = setup->isa;
    if (!workers_create(&service->shared, setup, error) || !kernel_open(service, error))
        return false;
    drop_capabilities(&service->shared.ports);
    port_report_choices(service);
    port_watch_begin(service);

    service->icmp_budget = 100;
    service->woken = event_new(service->base, service->shared.service_fd, EV_READ | EV_PERSIST,
                               on_woken, service);
    service->tick = event_new(service->base, -1, EV_PERSIST, on_tick, service);
    service->keepalive = evtimer_new(service->base, on_keepalive, service);
    event_active(service->keepalive, 0, 0);
    event_add(service->woken, NULL);
    event_add(service->tick, &(struct timeval){.tv_usec = 1000000 / TICKS_PER_SECOND});
    service->ready = true;
    return true;
}

static uint64_t nanoseconds_now(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * NS_PER_S + (uint64_t)now.tv_nsec;
}

/*
 * As a NIC moderates its interrupts. All of a stream's traffic passes this thread, and each turn
 * wakes a worker and control too, so under load it lets work gather. A lone message never waits.
 */
void service_run(struct service *service)
{
    uint64_t due = 0;

    while (event_base_loop(service->base, EVLOOP_ONCE) == 0 &&
           !event_base_got_break(service->base)) {
        uint64_t now = nanoseconds_now();
        if (!service->is_behind && service->threads_started) {
            due = RTE_MAX(due, now - FREE_TURNS * TURN_NS) + TURN_NS;
            if (due > now)
                nanosleep(&(struct timespec){.tv_nsec = (long)(due - now)}, NULL);
        }
        service->is_behind = false;
    }
}

void service_give_up(struct service *service)
{
    service->exit_status = 1;
    event_base_loopbreak(service->base);
}

static void *run_worker(void *worker)
{
    /* It gives the thread a cache in each pool of buffers. */
    if (rte_thread_register() != 0)
        log_line("a worker runs without a buffer cache: %s", rte_strerror(rte_errno));
    worker_run(worker);
    rte_thread_unregister();
    return NULL;
}

static int start_thread(struct service *service, unsigned id)
{
    int cpu = service->setup.worker_cpus[id];
    pthread_attr_t attributes;
    cpu_set_t cpus;
    char name[16];

    pthread_attr_init(&attributes);
    if (cpu >= 0) {
        CPU_ZERO(&cpus);
        CPU_SET(cpu, &cpus);
        pthread_attr_setaffinity_np(&attributes, sizeof(cpus), &cpus);
    }
    int result =
        pthread_create(&service->threads[id], &attributes, run_worker, service->shared.workers[id]);
    pthread_attr_destroy(&attributes);
    snprintf(name, sizeof(name), "worker-%u", id % API_MAX_WORKERS);
    if (result == 0)
        pthread_setname_np(service->threads[id], name);
    return result;
}

bool service_serve(struct service *service)
{
    for (; service->threads_started < service->setup.worker_count; service->threads_started++) {
        int result = start_thread(service, service->threads_started);
        if (result != 0) {
            log_line("cannot start a worker on CPU %d: %s",
                     service->setup.worker_cpus[service->threads_started], strerror(result));
            return false;
        }
    }
    return true;
}

void service_tear_down(struct service *service)
{
    service->shared.stopping = true;
    for (unsigned id = 0; id < service->threads_started; id++)
        pthread_join(service->threads[id], NULL);
    if (service->ready) {
        event_free(service->woken);
        event_free(service->tick);
        event_free(service->keepalive);
    }
    kernel_close(service);
    if (service->eal_started) {
        workers_destroy(&service->shared);
        rte_eal_cleanup();
    }
}
