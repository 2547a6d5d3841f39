/* The Admission Manager that asks for a path, keeps it fresh and gives it up (§4.1.1, §4.1.5). */
#pragma once

#include "control/admission/management/bye.h"

struct order {
    const char *to;
    struct demand demand;
    GPtrArray *routes; /* lists of names to try; NULL to choose from the adverts */
    struct listener answered;
    struct listener lost; /* told once as it ends: with status 0 if that is no news to its owner */
    const char *owner;    /* is stored with it, and starts with a word for its kind; or NULL */
    bool urgent;          /* it does not wait while a terminal rings */
    bool traced;          /* it makes one try, whose 170s come with the outcome */
};

/* `answered` is told once, never before this returns. The result is good until that fails. */
struct own_path *origin_reserve(struct manager *manager, const struct order *order);
/* Returns why it cannot be asked now, or NULL. If it fails, the old size stands. */
const char *origin_resize(struct manager *manager, const char *call_id, struct rates rates,
                          struct listener answered);
/* False if no such session was begun here. With `by_another`, its `lost` is told. */
bool origin_release(struct manager *manager, const char *call_id, struct listener answered,
                    bool by_another);
/* Gives it up, whether or not it has been found yet, and tells nobody. */
void origin_abandon(struct own_path *own_path);

void origin_on_answer(struct manager *manager, struct qos_msg *response);
void origin_on_bye(struct manager *manager, const char *call_id);
/* The host has stored what it was last given for this Call-ID, or has failed to. */
void origin_on_saved(struct manager *manager, const char *call_id);
void own_path_free(void *session);
