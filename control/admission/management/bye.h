/* The BYE that one of this node's ends sends, until it is answered. */
#pragma once

#include "control/admission/management/message.h"

/* How an order or a release came out. */
struct outcome {
    const char *call_id;
    unsigned status;
    const char *reason;
    const GPtrArray *path;    /* the nodes after this one; empty on failure */
    const GPtrArray *routers; /* of a new path: the address of each one's, or NULL */
    const GPtrArray *traces;  /* its 170s, if it was traced */
};

struct listener {
    void (*told)(void *argument, const struct outcome *outcome); /* may be NULL */
    void *argument;
};

/* The listener is told once: the answer, or 408 if that is slow to come. `demand` may be NULL. */
void bye_begin(struct manager *manager, const struct draft *request, const struct demand *demand,
               struct listener listener);
void bye_free(void *bye);
void bye_on_answer(struct manager *manager, const struct qos_msg *response);
/* Tells it, and makes sure that it is not told again. */
void listener_tell(struct listener *listener, const struct outcome *outcome);
