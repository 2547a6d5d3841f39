/* What one COPS client has asked for, by handle. It outlives a connection for a short while. */
#pragma once

#include "control/admission/cops/message.h"
#include "control/config/runtime.h"

/* The policy decision point: what requests act on. It outlives the answers that they wait for. */
struct pdp {
    struct runtime *runtime;
    struct qos *qos; /* NULL once that is being freed */
    struct tunnel_edits *edits;
};

struct pep {
    const struct pdp *pdp;
    char *id;
    GHashTable *states; /* by handle */
    /* Takes the message. NULL while the client is not connected. */
    void (*send)(void *connection, GString *message);
    void *connection;
    struct timer linger;
    GHashTable *table; /* the server's, which has it by its id */
};

struct pep *pep_new(const struct pdp *pdp, const char *id);
/* Gives up its paths and withdraws its tunnels. */
void pep_delete_all(struct pep *pep);
void pep_free(void *pep);
/* The message has a Handle. */
void pep_on_request(struct pep *pep, const struct cops_message *request);
void pep_on_delete(struct pep *pep, const struct cops_message *message);
