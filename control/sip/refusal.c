#include "control/sip/refusal.h"

#include "dataplane/api/refusals.h"

void refusal_note(struct runtime *runtime, const struct refusal *refusal)
{
    if (!runtime->refusals || !verdict_refuses(refusal->verdict))
        return;
    struct api_refusal *kept =
        refusals_add(runtime->refusals, refusal->verdict, &refusal->why, refusal->msg);
    bool is_answered = refusal->msg && refusal->msg->is_request && refusal->msg->method != SIP_ACK;

    kept->status = is_answered ? (uint16_t)refusal->status : 0;
    kept->measure = refusal->measure;
    if (refusal->source)
        kept->source = *refusal->source;
    refusal_copy(kept->detail, sizeof(kept->detail), refusal->detail);
}

void refusal_count(struct runtime *runtime, const struct refusal *refusal)
{
    runtime->verdicts[refusal->verdict]++;
    refusal_note(runtime, refusal);
}

struct str warning_text(const struct sip_msg *response)
{
    struct str warning = sip_value(response, SIP_H_WARNING);

    str_cut(&warning, '"');
    return str_cut(&warning, '"');
}
