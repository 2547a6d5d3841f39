/* The registrar. Its work is done on its store's thread, so the disk holds up nothing else. */
#pragma once

#include "control/link/kernel_mirror.h"
#include "control/link/loader.h"
#include "control/sip/digest/users.h"
#include "control/sip/message.h"
#include "control/sip/registrar/intake.h"
#include "control/sip/transport/streams.h"

struct registrar {
    struct runtime *runtime;
    struct link *link;
    /* Which of the bindings' connections are this node's, and still open. */
    const struct mirror *mirror;
    const struct streams *streams;
    /* Takes another registrar's 2xx, once its binding is known here. transactions_new() sets it. */
    void (*forward)(void *forwarder, struct message *response);
    void *forwarder;
    /* Told of a user's bindings just after the dataplane is. Its owner sets it, or none does. */
    void (*changed)(void *watcher, const struct api_bindings *bindings);
    void *watcher;
    struct store store;
    struct users users;
    struct nonces *nonces;
    struct challenges *challenges;
    unsigned queued[API_CLASS_COUNT]; /* messages, by their weight */
    struct intake intake;
    struct loader loader;
    struct sweep *sweep;
    struct importer *importer;
};

/*
 * It takes each REGISTER that workers divert, and each request whose sender must authenticate.
 * That one is answered 407, or is given back to the proxy without its credentials.
 */
struct registrar *registrar_new(const struct store_home *home, struct link *link,
                                const struct mirror *mirror, const struct streams *streams,
                                char **error);
/* Its store must have stopped. */
void registrar_free(struct registrar *registrar);

/* A bit for each api_class of which it has enough waiting. */
uint32_t registrar_full_classes(const struct registrar *registrar);
/* Ends indirection toward the binding with this id, which `request` was sent to. */
void registrar_note_refusal(struct registrar *registrar, const struct sip_msg *request,
                            uint32_t binding);
