/* Resolves names for the dataplane, which keeps the answers. No worker waits for it. */
#pragma once

#include "control/link/link.h"
#include "control/sip/dns/lookup.h"

/* It takes the messages that workers divert for a name, and gives them back once that is known. */
struct resolver *resolver_new(struct runtime *runtime, struct link *link, char **error);
void resolver_free(struct resolver *resolver);
/*
 * Calls `resolved`, never before it returns, once the dataplane has been told the answer, be it
 * that there is none. False if too many wait already.
 */
bool resolver_ask(struct resolver *resolver, const struct api_name *question, deferred_fn *resolved,
                  void *argument);
/* Told of each answer, before any who wait for it. `name` has its expiry. */
typedef void resolver_answer_fn(void *listener, const struct api_name *name,
                                const struct lookup_result *result);
void resolver_on_answer(struct resolver *resolver, resolver_answer_fn *answered, void *listener);
/* For control's own use: nothing is kept, and the dataplane is not told. */
void resolver_look_up(struct resolver *resolver, const struct api_name *question,
                      lookup_done_fn *done, void *argument);
/* The same for the same question, and with no space or slash in it. The caller frees it. */
char *resolver_key(const struct api_name *name);
