#include "control/sip/transaction/path_wait.h"

#include "control/sip/refusal.h"
#include "dataplane/sip/reply.h"

/* The branch is still asking meanwhile, and has claimed room for the text. */
struct path_wait {
    struct branch_ticket *ticket;
    struct api_report outcome;
    size_t len;
    char text[];
};

/* As a full tunnel is refused: a 503 would have the sender try elsewhere, and a dialog cannot move.
 */
static void refuse(struct branch *branch)
{
    const struct verdict_info *verdict = &verdicts[VERDICT_CALL_WITHOUT_PATH];
    char line[256];
    struct writer warning = writer_on(line, sizeof(line));
    struct message request;

    context_request(branch->context, &request);
    unsigned status = request.msg.to.tag.len ? 488 : verdict->status;
    refusal_count(request.runtime, &(struct refusal){VERDICT_CALL_WITHOUT_PATH, status,
                                                     &request.report.source, &request.msg});
    sip_put_warning(&warning, 370, str_of(verdict->meaning));
    branch_end(branch, (struct answer){message_build_reply(&request, status, written(&warning)),
                                       status, true});
}

static void on_path(void *argument, bool granted)
{
    g_autofree struct path_wait *wait = argument;
    struct branch *branch = branch_redeem(wait->ticket);

    if (branch && granted)
        branch_on_outcome(branch, &wait->outcome, (struct str){wait->text, wait->len});
    else if (branch)
        refuse(branch);
}

void path_wait_begin(struct branch *branch, const struct api_report *outcome, struct str text)
{
    const struct transaction_uses *uses = branch_uses(branch);
    struct path_wait *wait = g_malloc(sizeof(*wait) + text.len);

    *wait = (struct path_wait){branch_ticket(branch), *outcome, text.len};
    memcpy(wait->text, text.p, text.len);
    if (uses->await_path)
        uses->await_path(uses->path_keeper,
                         (struct path_offer){outcome->call, outcome->far_end,
                                             branch->context->invite ? outcome->attempt : 0},
                         on_path, wait);
    else
        on_path(wait, true);
}
