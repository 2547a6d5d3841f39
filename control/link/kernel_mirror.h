/* Keeps the dataplane told of the kernel's addresses, routes and neighbours on the TAPs. */
#pragma once

#include "control/node.h"

struct mirror *mirror_new(struct node *node, char **error);
void mirror_free(struct mirror *mirror);
void mirror_tell_all(struct mirror *mirror);
/* Whether a TAP has this address now. */
bool mirror_holds(const struct mirror *mirror, const struct ip_addr *addr);
