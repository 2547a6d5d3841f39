/* Learns path MTUs from "fragmentation needed" and "packet too big" (RFC 1191, RFC 8201). */
#pragma once

#include "dataplane/api/verdict.h"
#include "dataplane/tables/tables.h"

/*
 * Looks at an untagged frame that is on its way to the kernel. Returns VERDICT_NONE unless it is
 * such an error about a SIP datagram. `budget` is how many forgeries may still be tried.
 */
enum verdict icmp_learn_path_mtu(struct tables *tables, struct str frame, ticks_t now,
                                 unsigned *budget);
