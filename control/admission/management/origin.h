/* The Admission Manager that asks for a path, keeps it fresh and gives it up (§4.1.1, §4.1.5). */
#pragma once

#include "control/admission/management/bye.h"
#include "control/admission/management/demand.h"

struct order {
    const char *to;
    struct demand demand;
    const GPtrArray *routes; /* lists of names to try; NULL to choose from the adverts */
    struct listener answered;
    struct listener lost; /* told once as it ends: with status 0 if that is no news to its owner */
};

/* `answered` is told once, never before this returns. */
void origin_reserve(struct manager *manager, const struct order *order);
/* Returns why it cannot be asked now, or NULL. If it fails, the old size stands. */
const char *origin_resize(struct manager *manager, const char *call_id, struct rates rates,
                          struct listener answered);
/* False if no such session was begun here. With `by_another`, its `lost` is told. */
bool origin_release(struct manager *manager, const char *call_id, struct listener answered,
                    bool by_another);

/* As the node stops: one BYE for each path, since no later process will know of them. */
void origin_release_all(struct manager *manager);

void origin_on_answer(struct manager *manager, const struct qos_msg *response);
void origin_on_bye(struct manager *manager, const char *call_id);
void own_path_free(void *session);
