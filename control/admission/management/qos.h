/* Runs the management node on the control process's loop, its link and its resolver. */
#pragma once

#include "control/admission/management/manager.h"
#include "control/link/link.h"
#include "control/sip/transaction/path_offer.h"

struct own_path;

struct qos_uses {
    struct runtime *runtime;
    struct link *link;
    struct streams *streams;
    struct resolver *resolver;
    const struct pair *pair;
    struct path_store *paths;
    /* Takes a restored path whose owner the manager does not know, or says that nobody wants it. */
    bool (*adopt)(void *adopter, struct own_path *path);
    void *adopter;
};

struct qos *qos_new(const struct qos_uses *uses);
/* Once `adopt` may be called: takes in the stored paths. */
void qos_restore(struct qos *qos);
/* A dataplane serves. `is_new` unless it was found running, with its calls. */
void qos_on_serving(struct qos *qos, bool is_new);
/* This node may have become its pair's active one, or the standby. */
void qos_follow_role(struct qos *qos);
/* call_paths_await(), for the transactions. */
void qos_await_path(void *qos, struct path_offer offer,
                    void (*granted)(void *argument, bool granted), void *argument);
/* After the link has stopped. */
void qos_free(struct qos *qos);
/* Again whenever the configuration's tunnels or peers have changed. */
void qos_configure(struct qos *qos);
/* The manager, with its clock brought up to date. Use it only until the loop's next turn. */
struct manager *qos_manager(struct qos *qos);
