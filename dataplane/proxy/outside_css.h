/*
 * A request's round trip through an outside CSS (draft-khartabil §5.4). Only this node knows the
 * target's flow, route and limit, so the CSS is sent back to it, and adds as little as can be.
 */
#pragma once

#include "dataplane/proxy/state.h"

/* Adds the Route to the CSS, and the one back. True if that stands for the target's Path too. */
bool outside_css_route(const struct proxy *proxy, const struct job *job, struct action *action);
/* For a request that is passing the CSS, or has. It may remove the CSS's own Record-Route. */
bool outside_css_needs_record_route(const struct proxy *proxy, const struct job *job,
                                    struct action *action);
/* Whether the action has room for the edits of outside_css_hide_vias(). */
bool outside_css_may_hide_vias(const struct job *job, const struct action *action);
void outside_css_hide_vias(const struct sip_msg *msg, struct sip_splice *splice);
