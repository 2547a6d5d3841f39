/*
 * The path of each ordinary call on a route with `path`. The workers read the call's offers and
 * answers, as for any tunnel, and tell what it needs. This keeps its path at that size.
 */
#pragma once

#include "control/admission/management/manager.h"
#include "control/sip/transaction/path_offer.h"

struct own_path;

typedef void path_granted_fn(void *argument, bool granted);

/* One call's path to one far end. Only a proxy before us can fork a call to several. */
struct call_path {
    struct api_need need; /* first, as it starts with the key */
    struct manager *manager;
    struct call_path *next;
    char *to, *call_id;
    struct own_path *own_path; /* NULL while it has none, and seeks none */
    uint32_t held, asked;      /* each 0 for nothing */
    uint32_t refused;          /* this rate is not asked again until the next check */
    bool is_given_up;          /* by the operator or the far end, until the call's next offer */
    bool is_overdrawn;
    bool is_answered; /* a fork that took it has been; or that is not known */
    bool is_wanted;   /* the store says so, in place of a path */
    GArray *attempts; /* the INVITEs that take it, until one is answered */
    GQueue waiters;
    struct alarm check;
    uint64_t check_interval;
};

/* Notes the far ends that the routes name. */
void call_paths_configure(struct manager *manager);
void call_paths_note(struct manager *manager, const struct api_need *need, struct str call_id);
/* `granted` is called once, perhaps at once: when the path has what the call's offer asks, or not.
 */
void call_paths_await(struct manager *manager, struct path_offer offer, path_granted_fn *granted,
                      void *argument);
/* Asks the workers about every call, since some of what they told may have been missed. */
void call_paths_check(struct manager *manager);
/* These workers have only the calls that were up. One that was ringing keeps its path a while. */
void call_paths_expect_unknown(struct manager *manager);
/* Takes a restored path, if it is a call's. */
bool call_paths_adopt(struct own_path *own_path);
/* Frees all of one call's, and releases nothing. */
void call_paths_free(void *first);
/* For a stored call that was left with no path: seeks one. */
void call_paths_resume(struct manager *manager, const char *owner, const char *to);
bool call_paths_own(const struct manager *manager, const char *call_id);
/* Control is about to stop. Returns whether any offer was waiting. */
bool call_paths_refuse_waiting(struct manager *manager);
