/* The Connection Manager's part, which every node plays for its own tunnels (draft-gibson §4). */
#pragma once

#include "control/admission/management/session.h"

/* The header in which each node adds its router's address to a 200: "URI ADDRESS". */
#define ROUTER_HEADER "LSR"

/* An INVITE, an ACK, a BYE, a CANCEL, or a response to one. */
void transit_take(struct manager *manager, struct letter *letter);
/* Goes on with the messages that wait, unless a claim is out. It may free the passage. */
void transit_resume(struct passage *passage);

/* invite.c, answer.c and teardown.c */
void transit_on_invite(struct passage *passage, struct letter *invite);
void transit_on_answer(struct passage *passage, struct letter *response);
void transit_on_ack(struct passage *passage, struct letter *ack);
void transit_on_bye(struct passage *passage, struct letter *bye);
void transit_on_bye_answer(struct passage *passage, const struct letter *response);
void transit_on_cancel(struct passage *passage, const struct letter *cancel);
