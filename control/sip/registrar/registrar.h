/* The registrar. Its work is done on its store's thread, so the disk holds up nothing else. */
#pragma once

#include "control/link/loader.h"
#include "control/sip/message.h"

struct registrar {
    struct node *node;
    struct store store;
    struct nonces *nonces;
    struct challenges *challenges;
    unsigned queued[API_CLASS_COUNT]; /* requests */
    struct loader loader;
    struct sweep *sweep;
};

struct registrar *registrar_new(struct node *node, char **error);
void registrar_stop(struct registrar *registrar);
void registrar_free(struct registrar *registrar);

/*
 * Takes a REGISTER, or a request whose sender must authenticate. That one is answered 407, or is
 * given back to the proxy without its credentials. Or takes another registrar's 2xx, and passes it
 * on once the binding is known here too.
 */
void registrar_take(struct registrar *registrar, struct message *message);

/* Ends indirection toward the binding with this id, which `request` was sent to. */
void registrar_note_refusal(struct registrar *registrar, const struct sip_msg *request,
                            uint32_t binding);
