/* What this node has to advertise to one peer, cut into bodies that fit. */
#pragma once

#include "control/admission/management/peers.h"

/* One REGISTER's worth. Its key stays the same from one round to the next. */
struct own_advert {
    char *key;
    char *core; /* NULL for tunnels; else whose domains these are */
    int hops;   /* Max-Forwards */
    GString *body;
};

/* The domains that this node is a core for. They are the same for every peer. */
GPtrArray *own_adverts_domains(const struct manager *manager);
/* Each body has at most `room` bytes, unless one description alone is longer. Free each. */
GPtrArray *own_adverts_for(const struct peer *peer, GPtrArray *own_domains, size_t room);
void own_advert_free(struct own_advert *own_advert);
