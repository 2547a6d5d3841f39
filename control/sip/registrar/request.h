/* What a REGISTER asks for. libosip2 reads its Contacts. */
#pragma once

#include "control/sip/message.h"
#include "control/sip/registrar/bindings.h"

/* What a binding adds to a request must stay within what the proxy has room for. */
#define LONGEST_CONTACT 2048
#define LONGEST_PATH 2048

struct registration {
    bool remove_all;
    GPtrArray *contacts; /* struct binding; one to remove has an `expires` of 0 */
    char *path;
};

/* Returns a refusal, with its headers appended; or VERDICT_NONE. Clear it either way. */
enum verdict registration_read(const struct message *request, struct registration *registration,
                               GString *headers);
void registration_clear(struct registration *registration);
/* Appends the Warning. */
enum verdict bad_register(GString *headers, const char *why);
