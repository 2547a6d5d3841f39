/*
 * The rigs on in-memory ports. It records the mix, and then answers each line of its input with
 * a line that has one figure, so that bench/run can interleave the repeats of several processes.
 */
#include <getopt.h>
#include <osipparser2/osip_parser.h>
#include <valgrind/callgrind.h>

#include "bench/player.h"
#include "bench/shapes.h"
#include "dataplane/sip/isa.h"

static const char usage[] =
    "usage: bench-worker [-b BINDINGS] [-c LIVE_CALLS] [-v VECTOR] [-w WORKERS] [-1]\n"
    "                    [-p PREFIXES] [-i]\n"
    "  -1  all frames come to one queue\n"
    "  -i  the second mix, of a mobile core\n"
    "Each line of input is one of:\n"
    "  mix          messages a second\n"
    "  osip         the same for libosip2, only parsing\n"
    "  SHAPE SIZE   the same for one kind of message; see shapes.c\n"
    "  count        plays so many messages for callgrind to count\n"
    "  size         the mix's mean size\n"
    "  general      how many messages have taken the general scanner\n"
    "  memory       the bytes that the tables take for a binding, and for a call\n"
    "  write FILE   the mix as a pcap, with each frame's VLAN: 100 for access, 101 for core\n";

static void answer(struct player *player, char *line)
{
    const char *word = strsep(&line, " ");

    if (strcmp(word, "mix") == 0) {
        if (!player->next)
            player_warm_up(player);
        printf("%.0f\n", player_repeat(player));
    } else if (strcmp(word, "osip") == 0) {
        printf("%.0f\n", player_baseline(player));
    } else if (strcmp(word, "count") == 0) {
        player_warm_up(player);
        CALLGRIND_START_INSTRUMENTATION;
        player_repeat(player);
        CALLGRIND_STOP_INSTRUMENTATION;
        printf("%d\n", CHUNKS_PER_REPEAT * CHUNK);
    } else if (strcmp(word, "size") == 0) {
        printf("%.0f\n", player->mix.mean_size);
    } else if (strcmp(word, "general") == 0) {
        printf("%" PRIu64 "\n", (uint64_t)rig.shared.workers[0]->output.counters.scanned_generally);
    } else if (strcmp(word, "memory") == 0) {
        printf("%.0f %.0f\n", player->mix.bytes_per_binding, mix_bytes_per_call());
    } else if (strcmp(word, "write") == 0 && line) {
        printf("%zu\n", mix_write(&player->mix, line));
    } else {
        printf("%.0f\n", shape_rate(word, str_leading_u32(str_of(line), 1400)));
    }
    fflush(stdout);
}

int main(int argc, char **argv)
{
    struct mix_size size = {.bindings = 1000000, .live_calls = 100000, .workers = 1};
    char line[4096];

    for (int option; (option = getopt(argc, argv, "b:c:p:w:v:1i")) != -1;) {
        uint32_t *number = option == 'b'   ? &size.bindings
                           : option == 'c' ? &size.live_calls
                           : option == 'p' ? &size.prefixes
                                           : &size.workers;
        if (option == '1') {
            size.one_queue = true;
        } else if (option == 'i') {
            size.ims = true;
        } else if (option == 'v') {
            rig_use_at_most(optarg);
        } else if (option == '?' || !str_to_u32(str_of(optarg), number)) {
            fputs(usage, stderr);
            return 2;
        }
    }
    parser_init();
    struct player player = {mix_record(size), .one_queue = size.one_queue};
    puts(isa_name(isa_in_use));
    fflush(stdout);
    while (fgets(line, sizeof(line), stdin))
        answer(&player, g_strstrip(line));
    return 0;
}
