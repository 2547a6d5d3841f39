/*
 * What an Admission Manager stores of each path that begins or ends at it, so that a later process
 * or the other node of its pair can go on: the path's INVITE, or the BYE that is still to be
 * answered.
 */
#pragma once

#include "control/admission/management/message.h"

struct own_path;

void saved_path_keep(struct manager *manager, const char *call_id, struct str request,
                     uint64_t lifetime);
void saved_path_keep_own(const struct own_path *own_path);
/* That a call wants a path and has none: an INVITE with no Route. */
void saved_path_keep_want(struct manager *manager, const char *key, const char *owner,
                          const char *to);
void saved_path_drop(struct manager *manager, const char *call_id);
/*
 * Does nothing if the path is known. Returns it if it begins here and has an owner other than a
 * call or the operator: the caller then finds that owner, or abandons it.
 */
struct own_path *saved_path_restore(struct manager *manager, const struct saved_path *saved);
