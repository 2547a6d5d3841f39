/* The far ends of the rigs that run the real programs. Each prints one line of JSON. */
#pragma once

#include "bench/clock.h"
#include "control/base/socket.h"
#include "control/base/text.h"

/* With no answer for this long, whatever is in flight is taken for lost. */
#define PATIENCE 0.02

/* Plays the mix on the interfaces `access` and `core`. A `pace` of 0 is as fast as it comes back.
 */
int play_frames(const char *file, double seconds, double pace, bool exact);
/* Registers users with digest, or sends them large MESSAGEs. With a `pace`, whatever comes back.
 * With none, a new window is opened after `loss_after` seconds of silence. */
int play_requests(bool registers, double seconds, unsigned users, double pace, double loss_after);

struct call_plan {
    bool to_udp, forks;
    double seconds;
    uint32_t open;    /* the most calls at once */
    double pace;      /* calls a second; 0 for as fast as they end */
    uint32_t ringing; /* if not 0, so many are placed and left ringing until the input ends */
};

/* From TCP, to a callee on TCP or UDP, or to two on TCP. */
int play_calls(struct call_plan plan);
int play_connections(double seconds);
