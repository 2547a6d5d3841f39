/* Where a request goes (RFC 3261 §16.4), and whether its sender may send it there. */
#pragma once

#include "dataplane/proxy/state.h"

/* The user part of the URI by which another node sends us what it wants indirected. */
#define CSS_USER "css"

/* Reads the Route values and the Request-URI into `job->target`. Returns a refusal, or none. */
enum verdict route_begin(const struct proxy *proxy, struct job *job);
