/* Whom the node listens to and answers, and how much. */
#pragma once

#include "dataplane/proxy/state.h"

/* Returns why the message is not taken, or VERDICT_NONE. Only while the policy `filters_sources`.
 */
enum verdict source_filter_message(const struct proxy *proxy, const struct job *job);
/* False if a reply of our own must not be sent there now. `verdict` is what it is for. */
bool source_filter_reply(const struct proxy *proxy, const struct sip_flow *to,
                         enum verdict verdict);
