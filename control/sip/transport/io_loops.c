#include "control/sip/transport/io_loops.h"

#include <sys/resource.h>
#include <unistd.h>

#define MOST_HANDSHAKERS 8
#define HANDSHAKE_NICENESS 10

unsigned io_cpu_count(void)
{
    cpu_set_t allowed;
    return sched_getaffinity(0, sizeof(allowed), &allowed) == 0 ? (unsigned)CPU_COUNT(&allowed) : 1;
}

static void *run(void *argument)
{
    struct io_loop *loop = argument;

    /* Linux has a niceness for each thread. */
    if (loop->yields)
        setpriority(PRIO_PROCESS, 0, getpriority(PRIO_PROCESS, 0) + HANDSHAKE_NICENESS);
    event_base_loop(loop->base, EVLOOP_NO_EXIT_ON_EMPTY);
    return NULL;
}

/* With no `base`, it has a thread of its own. */
static struct io_loop *loop_new(const struct io_loops *loops, struct event_base *base, bool yields)
{
    struct io_loop *loop = g_new0(struct io_loop, 1);

    loop->has_thread = !base;
    loop->yields = yields;
    if (!(loop->base = base ? base : event_base_new()))
        g_error("cannot make an event loop");
    list_init(&loop->unflushed);
    loop->pieces = g_array_new(FALSE, FALSE, sizeof(struct io_piece));
    mailbox_init(&loop->mailbox, loop->base, loops->flush, loop);
    if (base)
        return loop;
    if (pthread_create(&loop->thread, NULL, run, loop) != 0)
        g_error("cannot start a thread");
    pthread_setname_np(loop->thread, yields ? "handshakes" : "streams");
    return loop;
}

static void stop(void *base, struct str nothing)
{
    (void)nothing;
    event_base_loopbreak(base);
}

static void loop_free(void *argument)
{
    struct io_loop *loop = argument;

    if (loop->has_thread) {
        mailbox_post(&loop->mailbox, stop, loop->base, STR_NONE);
        pthread_join(loop->thread, NULL);
    }
    mailbox_read(&loop->mailbox);
    mailbox_clear(&loop->mailbox);
    g_array_unref(loop->pieces);
    if (loop->has_thread)
        event_base_free(loop->base);
    g_free(loop);
}

void io_loops_init(struct io_loops *loops, struct event_base *base, unsigned threads,
                   deferred_fn *flush, deferred_fn *after, void *argument)
{
    *loops = (struct io_loops){.carriers = g_ptr_array_new_with_free_func(loop_free),
                               .handshakers = g_ptr_array_new_with_free_func(loop_free),
                               .flush = flush};
    mailbox_init(&loops->home, base, after, argument);
    for (unsigned i = 0; i < MAX(threads, 1); i++)
        g_ptr_array_add(loops->carriers, loop_new(loops, threads ? NULL : base, false));
    for (unsigned i = 0; i < MIN(io_cpu_count(), MOST_HANDSHAKERS); i++)
        g_ptr_array_add(loops->handshakers, loop_new(loops, NULL, true));
    loops->urgent_handshaker = loop_new(loops, NULL, true);
}

void io_loops_clear(struct io_loops *loops)
{
    loop_free(loops->urgent_handshaker);
    g_ptr_array_unref(loops->handshakers);
    g_ptr_array_unref(loops->carriers);
    mailbox_read(&loops->home);
    mailbox_clear(&loops->home);
}

static struct io_loop *least_used(const GPtrArray *loops)
{
    struct io_loop *best = loops->pdata[0];

    for (guint i = 1; i < loops->len; i++)
        if (((struct io_loop *)loops->pdata[i])->sockets < best->sockets)
            best = loops->pdata[i];
    return best;
}

struct io_loop *io_loops_carrier(struct io_loops *loops)
{
    return least_used(loops->carriers);
}

struct io_loop *io_loops_handshaker(struct io_loops *loops, bool urgent)
{
    return urgent ? loops->urgent_handshaker : least_used(loops->handshakers);
}
