/* The dataplane's end of the channel. It has one control process at a time, or none. */
#pragma once

#include "dataplane/service/service.h"

/* Takes the socket. An earlier connection is closed. */
void link_accept(struct service *service, int fd);
void link_close(struct service *service);
/* Passes on what the workers have for control, as far as control keeps up. */
void link_drain_workers(struct service *service);
/* Dropped while control is away or behind, since the next failure will tell the same. */
void link_tell_news(void *service, const struct api_server *news);
