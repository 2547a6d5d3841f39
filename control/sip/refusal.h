/* Keeps what control itself refuses or drops, for `sipweirctl refusals`. Only on the main loop. */
#pragma once

#include "control/config/runtime.h"
#include "dataplane/sip/fields.h"

/* All but the verdict may be left out. */
struct refusal {
    enum verdict verdict;
    unsigned status;
    const struct sip_flow *source;
    const struct sip_msg *msg;
    struct str detail; /* a sentence, in place of the verdict's meaning */
    struct api_why why;
    struct sip_measure measure;
};

/* Nothing unless the verdict is a refusal. */
void refusal_note(struct runtime *runtime, const struct refusal *refusal);
/* The same, and counts the verdict. */
void refusal_count(struct runtime *runtime, const struct refusal *refusal);
/* The text of its first Warning, if it has one. */
struct str warning_text(const struct sip_msg *response);
