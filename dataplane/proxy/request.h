/* What becomes of a well-formed request. */
#pragma once

#include "dataplane/proxy/state.h"

#define CONGESTION_SAFE "congestion-safe"

/* Sets `action->kind`, unless the verdict is one to refuse with. */
enum verdict request_decide(struct proxy *proxy, struct job *job, struct action *action);
/* For a request that control keeps, or a response to one: its CANCEL and ACK go to control too. */
void request_note_kept(const struct proxy *proxy, const struct job *job);
