#include "bench/player.h"

#include <osipparser2/osip_parser.h>
#include <pthread.h>
#include <semaphore.h>

/* The threads take each chunk in step: put its frames in, wait for the others, run, and check. */
static struct {
    struct player *player;
    unsigned workers;
    sem_t start;
    _Alignas(64) _Atomic unsigned arrived;
    _Alignas(64) _Atomic unsigned sent;
    _Alignas(64) _Atomic uint32_t difference;
} stage;

static const struct mix_frame *frame_at(const struct player *player, size_t index)
{
    return &player->mix.frames[(player->next + index) % MAX(player->mix.count, 1)];
}

static void meet(void)
{
    unsigned all = (stage.arrived++ / MAX(stage.workers, 1) + 1) * stage.workers;

    while ((int)(stage.arrived - all) < 0)
        rte_pause();
}

static unsigned sent_by(unsigned id)
{
    return rte_ring_count(rig.own_tx[ACCESS][id]) + rte_ring_count(rig.own_tx[CORE][id]);
}

/* Until all of the chunk is out. Returns the seconds that it took. callgrind counts inside it. */
static __rte_noinline double run_chunk(unsigned id, unsigned size)
{
    struct journal *journal = &rig.shared.journals.list[id];
    double start = seconds_now();

    for (unsigned told = 0; stage.sent < size;) {
        if (worker_poll(rig.shared.workers[id], rig.now))
            continue;
        /* As control would, so that every change has room to be written. */
        journal->pipe.read = journal->pipe.written;
        if (sent_by(id) != told)
            stage.sent += sent_by(id) - told;
        told = sent_by(id);
        if (stage.sent < size && seconds_now() - start > 5)
            g_error("the workers sent %u frames for %u", stage.sent, size);
    }
    return seconds_now() - start;
}

static double play_chunk(unsigned id, size_t first)
{
    const struct player *player = stage.player;
    unsigned size = CHUNK * stage.workers;
    uint32_t difference = 0;

    for (size_t i = player->one_queue ? 0 : id; i < size && !(player->one_queue && id);
         i += player->one_queue ? 1 : stage.workers) {
        const struct mix_frame *frame = frame_at(player, first + i);
        rte_ring_enqueue(rig.rx[frame->side][id],
                         rig_mbuf(frame->side, (struct str){frame->bytes, frame->len}));
        difference += frame->result;
    }
    meet();
    double seconds = run_chunk(id, size);
    meet();
    for (unsigned side = ACCESS; side <= CORE; side++) {
        for (void *mbuf; rte_ring_dequeue(rig.own_tx[side][id], &mbuf) == 0; rte_pktmbuf_free(mbuf))
            difference -= mix_digest(mbuf);
    }
    stage.difference += difference;
    stage.sent = 0;
    return seconds;
}

static double play_repeat(unsigned id)
{
    double seconds = 0;

    for (size_t chunk = 0; chunk < CHUNKS_PER_REPEAT; chunk++)
        seconds += play_chunk(id, chunk * CHUNK * stage.workers);
    meet();
    return seconds;
}

static void pin(unsigned cpu)
{
    cpu_set_t cpus;

    CPU_ZERO(&cpus);
    CPU_SET(cpu, &cpus);
    pthread_setaffinity_np(pthread_self(), sizeof(cpus), &cpus);
}

static void *help(void *worker)
{
    unsigned id = ((struct worker *)worker)->id;

    pin(id);
    rte_thread_register();
    while (sem_wait(&stage.start) == 0)
        play_repeat(id);
    return NULL;
}

double player_repeat(struct player *player)
{
    size_t count = (size_t)CHUNKS_PER_REPEAT * CHUNK * stage.workers;

    for (unsigned id = 1; id < stage.workers; id++)
        sem_post(&stage.start);
    double seconds = play_repeat(0);
    if (stage.difference)
        g_error("the workers sent other frames than were recorded");
    player->next += count;
    return (double)count / seconds;
}

void player_warm_up(struct player *player)
{
    pthread_t thread;

    stage.player = player;
    stage.workers = rig.setup.worker_count;
    sem_init(&stage.start, 0, 0);
    for (unsigned id = 1; id < stage.workers; id++)
        pthread_create(&thread, NULL, help, rig.shared.workers[id]);
    pin(0);
    while (player->next < player->mix.count)
        player_repeat(player);
}

/* From buffers that are as fresh in the cache as the worker's. */
static double parse_chunk(const struct player *player, size_t first)
{
    struct rte_mbuf *mbufs[CHUNK];

    for (size_t i = 0; i < CHUNK; i++) {
        const struct mix_frame *frame = frame_at(player, first + i);
        mbufs[i] = rig_mbuf(ACCESS, mix_message((struct str){frame->bytes, frame->len}));
    }
    double start = seconds_now();
    for (size_t i = 0; i < CHUNK; i++) {
        osip_message_t *message;
        if (osip_message_init(&message) != 0 ||
            osip_message_parse(message, rte_pktmbuf_mtod(mbufs[i], const char *),
                               mbufs[i]->data_len) != 0)
            g_error("libosip2 cannot parse a message");
        osip_message_free(message);
    }
    double seconds = seconds_now() - start;
    rte_pktmbuf_free_bulk(mbufs, CHUNK);
    return seconds;
}

double player_baseline(const struct player *player)
{
    double seconds = 0;

    for (size_t chunk = 0; chunk < CHUNKS_PER_REPEAT; chunk++)
        seconds += parse_chunk(player, chunk * CHUNK);
    return CHUNKS_PER_REPEAT * CHUNK / seconds;
}
