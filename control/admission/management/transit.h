/* The Connection Manager's part, which every node plays for its own tunnels (draft-gibson §4). */
#pragma once

#include "control/admission/management/session.h"

/* The header in which each node adds its router's address to a 200: "URI ADDRESS". */
#define ROUTER_HEADER "LSR"

/* An INVITE, an ACK, a BYE, a CANCEL, or a response to one. */
void transit_take(struct manager *manager, struct qos_msg *message);
/* Goes on with the messages that wait, unless a claim is out. It may free the session. */
void transit_resume(struct session *session);

/* invite.c, answer.c, failure.c and teardown.c */
void transit_on_invite(struct session *session, struct qos_msg *invite);
void transit_on_answer(struct session *session, struct qos_msg *response);
void transit_on_failure(struct fork *fork, struct qos_msg *response);
/* The attempt is refused if its forks are still silent when their holds run out. */
void transit_limit_patience(struct attempt *attempt);
void transit_on_ack(struct session *session, struct qos_msg *ack);
void transit_on_bye(struct session *session, struct qos_msg *bye);
void transit_on_bye_answer(struct session *session, const struct qos_msg *response);
void transit_on_cancel(struct session *session, const struct qos_msg *cancel);
