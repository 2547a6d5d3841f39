/* Serves sipweirctl. */
#pragma once

#include "control/node.h"

struct admin *admin_new(struct node *node, char **error);
void admin_free(struct admin *admin);
