/* Writes a call's messages as several kinds of real sender do, in order and in spelling. */
#pragma once

#include "control/base/text.h"
#include "dataplane/sip/message.h"

/* One end of a call. */
struct party {
    const struct style *style;
    char user[16], host[16], domain[16];
    char tag[20];
    unsigned port;
};

struct dialog {
    GRand *random;
    struct party caller, callee;
    char call_id[64];
    unsigned cseq;
};

/* Draws the styles, tags and identifiers. The caller has filled in the users and addresses. */
void dialog_begin(struct dialog *dialog);
GString *write_invite(const struct dialog *dialog, size_t least_size);
/* `request` is as the callee received it. */
GString *write_response(const struct dialog *dialog, const struct sip_msg *request,
                        unsigned status);
/* `ok` is the 2xx as it reached the caller, for its Record-Route. */
GString *write_in_dialog(const struct dialog *dialog, const struct sip_msg *ok, const char *method);
