/* Which tunnels an INVITE may take from here, by its Route and the two-hop look-ahead. */
#pragma once

#include "control/admission/management/demand.h"
#include "control/admission/management/message.h"

/* A tunnel to try. At the end of the path there is one with no tunnel and a local flow. */
struct way {
    char *tunnel, *to;
    struct sip_flow flow;
    uint64_t merit;
};

struct hops {
    GQueue ahead, back; /* of ways, the best first */
    bool named;         /* the next hop is no wildcard */
};

/* Returns why there is no way, or none. With `kept`, a resize takes that tunnel or no other. */
enum verdict hops_find(const struct manager *manager, const struct qos_msg *invite,
                       const struct demand *demand, const char *kept, struct hops *hops);
/* Fills `hops->back` with the tunnels to the node that the INVITE came from. */
enum verdict hops_find_back(const struct manager *manager, const struct qos_msg *invite,
                            const struct demand *demand, const char *kept, struct hops *hops);
void hops_clear(struct hops *hops);
void way_free(void *way);
/* The entry `ahead` places after this node's. To stands after the last of the Route. */
const char *hops_entry(const struct manager *manager, const struct qos_msg *request, int ahead);
