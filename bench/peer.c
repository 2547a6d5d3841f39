#include "bench/peer.h"

#include <stdio.h>

#define LOSS_AFTER 0.5

int main(int argc, char **argv)
{
    if (argc == 5 && (strcmp(argv[1], "exact") == 0 || strcmp(argv[1], "any") == 0))
        return play_frames(argv[2], g_strtod(argv[3], NULL), g_strtod(argv[4], NULL),
                           *argv[1] == 'e');
    if ((argc == 5 || argc == 6) &&
        (strcmp(argv[1], "register") == 0 || strcmp(argv[1], "message") == 0))
        return play_requests(*argv[1] == 'r', g_strtod(argv[2], NULL),
                             str_leading_u32(str_of(argv[3]), 1), g_strtod(argv[4], NULL),
                             argc == 6 ? g_strtod(argv[5], NULL) : LOSS_AFTER);
    if ((argc == 6 || argc == 7) && strcmp(argv[1], "calls") == 0)
        return play_calls((struct call_plan){
            strcmp(argv[2], "udp") == 0, strcmp(argv[2], "fork") == 0, g_strtod(argv[3], NULL),
            str_leading_u32(str_of(argv[4]), 1), g_strtod(argv[5], NULL),
            argc == 7 ? str_leading_u32(str_of(argv[6]), 0) : 0});
    if (argc == 3 && strcmp(argv[1], "connections") == 0)
        return play_connections(g_strtod(argv[2], NULL));
    fputs("usage: bench-peer exact|any PCAP SECONDS PACE\n"
          "       bench-peer register|message SECONDS USERS PACE [LOSS-AFTER]\n"
          "       bench-peer calls tcp|udp|fork SECONDS OPEN PACE [RINGING]\n"
          "       bench-peer connections SECONDS\n",
          stderr);
    return 2;
}
