/*
 * Learns from ICMP errors about our own datagrams: a path's MTU (RFC 1191, RFC 8201), or that a
 * pool's server cannot be reached (RFC 3261 §18.4).
 */
#pragma once

#include "dataplane/api/verdict.h"
#include "dataplane/tables/tables.h"

/*
 * Looks at an untagged frame that is on its way to the kernel. Returns VERDICT_NONE unless it is
 * such an error. `budget` is how many forgeries may still be tried. `server` is set with
 * VERDICT_SERVER_UNREACHABLE.
 */
enum verdict icmp_learn(struct tables *tables, struct str frame, ticks_t now, unsigned *budget,
                        struct sip_flow *server);
