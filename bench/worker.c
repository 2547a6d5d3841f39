/*
 * The `worker` rig: the real worker loop, frame in to frame out, against libosip2 only parsing
 * the same messages. It prints one line of JSON.
 */
#include <getopt.h>
#include <osipparser2/osip_parser.h>

#include "bench/mix.h"
#include "dataplane/sip/isa.h"

/* Frames are put in the ports this many at a time, off the clock, as a NIC would by DMA. */
#define CHUNK 256
#define CHUNKS_PER_REPEAT 256

struct player {
    struct mix mix;
    size_t next;
};

static double seconds_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static const struct mix_frame *frame_at(const struct player *player, size_t index)
{
    return &player->mix.frames[(player->next + index) % MAX(player->mix.count, 1)];
}

/* Returns the seconds that it took. What came out must be what was recorded, to the byte. */
static double play_chunk(struct player *player)
{
    uint32_t expected = 0;
    unsigned sent = 0;

    for (size_t i = 0; i < CHUNK; i++) {
        const struct mix_frame *frame = frame_at(player, i);
        rig_inject(frame->side, (struct str){frame->bytes, frame->len});
        expected += frame->result;
    }
    double start = seconds_now();
    rig_run();
    double seconds = seconds_now() - start;

    for (unsigned side = ACCESS; side <= CORE; side++) {
        for (void *mbuf; rte_ring_dequeue(rig.tx[side], &mbuf) == 0; sent++) {
            expected -= mix_digest(mbuf);
            rte_pktmbuf_free(mbuf);
        }
    }
    if (expected || sent != CHUNK)
        g_error("the worker sent %u frames for %d, or not the right ones", sent, CHUNK);
    player->next += CHUNK;
    return seconds;
}

/* The messages of the next chunk, from buffers that are as fresh in the cache as the worker's. */
static double parse_chunk(const struct player *player)
{
    struct rte_mbuf *mbufs[CHUNK];

    for (size_t i = 0; i < CHUNK; i++)
        mbufs[i] = rig_mbuf(ACCESS, mix_message((struct str){frame_at(player, i)->bytes,
                                                             frame_at(player, i)->len}));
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

static int by_value(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static double median(double *values, unsigned count)
{
    qsort(values, count, sizeof(*values), by_value);
    return values[count / 2];
}

static void measure(struct player *player, unsigned repeats, bool baseline)
{
    g_autofree double *ours = g_new0(double, repeats);
    g_autofree double *theirs = g_new0(double, repeats);

    /* Once round, to bring the calls up. */
    while (player->next < player->mix.count)
        play_chunk(player);
    for (unsigned repeat = 0; repeat < repeats; repeat++) {
        for (struct player ahead = *player;
             baseline && ahead.next < player->next + (size_t)CHUNKS_PER_REPEAT * CHUNK;
             ahead.next += CHUNK)
            theirs[repeat] += parse_chunk(&ahead);
        for (int chunk = 0; chunk < CHUNKS_PER_REPEAT; chunk++)
            ours[repeat] += play_chunk(player);
    }
    printf("{\"sipweir\": %.0f, \"baseline\": %.0f, \"vector\": \"%s\", \"mean_size\": %.0f, "
           "\"live_calls\": %u}\n",
           CHUNKS_PER_REPEAT * CHUNK / median(ours, repeats),
           baseline ? CHUNKS_PER_REPEAT * CHUNK / median(theirs, repeats) : 0, isa_name(isa_in_use),
           player->mix.mean_size, rig.shared.workers[0]->proxy.reservations.calls.count);
}

int main(int argc, char **argv)
{
    struct mix_size size = {.bindings = 1000000, .live_calls = 100000};
    unsigned repeats = 31;
    bool baseline = true;

    for (int option; (option = getopt(argc, argv, "b:c:r:v:n")) != -1;) {
        if (option == 'n') {
            baseline = false;
        } else if (option == 'v') {
            rig_use_at_most(optarg);
        } else if (option == '?' || !str_to_u32(str_of(optarg), option == 'b'   ? &size.bindings
                                                                : option == 'c' ? &size.live_calls
                                                                                : &repeats)) {
            fputs(
                "usage: bench-worker [-b BINDINGS] [-c LIVE_CALLS] [-r REPEATS] [-v VECTOR] [-n]\n"
                "  -n  leave out the baseline, for a profile\n",
                stderr);
            return 2;
        }
    }
    parser_init();
    struct player player = {mix_record(size, 1)};
    measure(&player, MAX(repeats, 1), baseline);
    return 0;
}
