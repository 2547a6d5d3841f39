/* What one COPS client has asked for, by handle. It outlives a connection for a short while. */
#pragma once

#include "control/admission/cops/message.h"
#include "control/config/runtime.h"

struct own_path;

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
/* RFC 2748 §3.5: what it has not asked for again by the end, it has given up meanwhile. */
void pep_begin_synchronizing(struct pep *pep);
void pep_on_synchronized(struct pep *pep);

/* The client that a restored path belongs to; NULL if it is no client's. The caller frees it. */
char *pep_id_of_path(const struct own_path *path);
/* For a path of that client's. False if it has no more use for it. */
bool pep_adopt_path(struct pep *pep, struct own_path *path);
