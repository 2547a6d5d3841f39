/* The frames of a pcap or pcapng file, numbered as Wireshark numbers them. */
#pragma once

#include "control/ctl/audit/traffic.h"

enum capture_end {
    CAPTURE_WHOLE,
    CAPTURE_CUT,     /* it stops in the middle of a frame */
    CAPTURE_DAMAGED, /* it goes on, but cannot be read further */
};

/* `name` is what to call it, and must outlive it. NULL once it has logged what is wrong. */
struct capture *capture_open(const char *path, const char *name);
/* The packet is valid until the next call. `link` gets its link type. */
bool capture_next(struct capture *capture, struct packet *packet, int *link);
/* Logs an end that is not whole. */
enum capture_end capture_close(struct capture *capture);
