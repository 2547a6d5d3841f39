/* A binding is a device: known by +sip.instance and reg-id (RFC 5626), or else by its Contact. */
#pragma once

#include "control/sip/registrar/bindings.h"

/* The key of a new binding. `params` are the Contact's own. */
char *device_key(const struct sip_uri *uri, const char *params);
bool same_device(const struct binding *a, const struct binding *b);
bool same_contact(const struct binding *a, const struct binding *b);
/* Whether a Contact of a REGISTER is to replace, or to remove, the binding. */
bool device_displaces(const struct binding *contact, const struct binding *old);
