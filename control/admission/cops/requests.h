/* What one COPS client has asked for, by handle. It outlives a connection for a short while. */
#pragma once

#include "control/admission/cops/message.h"
#include "control/node.h"

struct pep {
    struct node *node;
    char *id;
    GHashTable *states; /* by handle */
    /* Takes the message. NULL while the client is not connected. */
    void (*send)(void *connection, GString *message);
    void *connection;
    struct timer linger;
};

struct pep *pep_new(struct node *node, const char *id);
/* Gives up its paths and withdraws its tunnels. */
void pep_delete_all(struct pep *pep);
void pep_free(void *pep);
/* The message has a Handle. */
void pep_on_request(struct pep *pep, const struct cops_message *request);
void pep_on_delete(struct pep *pep, const struct cops_message *message);
