/* When adverts go out, and what their answers tell of the peers (draft-gibson §4.3). */
#pragma once

#include "control/admission/management/message.h"
#include "control/admission/management/peers.h"

void part_free(void *part);
/* Tells every peer everything, now and at each interval. */
void advertise_begin(struct manager *manager);
/* Tells the peers whatever has changed, after a short pause that gathers changes. */
void advertise_soon(struct manager *manager);
void advertise_all_to(struct peer *peer);
void advertise_if_much_changed(struct manager *manager, const struct own_tunnel *tunnel);
/* An INVITE or a BYE has passed. */
void advertise_note_activity(struct manager *manager);
void advertise_on_answer(struct manager *manager, const struct qos_msg *response);
