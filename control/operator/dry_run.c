#include "control/operator/dry_run.h"

#include "control/operator/client.h"
#include "control/operator/forecast.h"
#include "control/operator/sample.h"
#include "control/operator/sender.h"
#include "control/sip/css/wrap.h"
#include "control/sip/transaction/indirect.h"

#define PATIENCE_MS 20000

struct dry_runs {
    struct link *link;
    struct resolver *resolver;
    const struct trunk_set *trunks;
    const struct mirror *mirror;
    GHashTable *waiting; /* by cookie */
    uint64_t next_cookie;
};

/* It asks once for each binding and each server, and again after each step that control takes. */
struct dry_run {
    uint64_t cookie;
    struct dry_runs *runs;
    struct client *client;
    struct timer deadline;
    GString *request;
    struct wrapped *by_reference; /* while that is being measured */
    struct api_submit submit;
    uint32_t targets[API_MAX_TARGETS];
    unsigned target_count, targets_asked, servers_asked;
    json_t *branches;
};

struct ticket {
    struct dry_runs *runs;
    uint64_t cookie;
};

static void dry_run_free(void *argument)
{
    struct dry_run *run = argument;

    if (run->client)
        client_fail(run->client, "the dataplane did not answer; see sipweir's log");
    timer_stop(&run->deadline);
    text_free(run->request);
    wrapped_free(run->by_reference);
    json_decref(run->branches);
    g_free(run);
}

static void end(void *argument)
{
    struct dry_run *run = argument;
    g_hash_table_remove(run->runs->waiting, run);
}

static void ask(struct dry_run *run)
{
    struct api_submit submit = run->submit;

    if (run->by_reference) {
        submit.tried = ONLY_COMPACT;
        submit.flags |= run->by_reference->originate ? API_ORIGINATE : 0;
    }
    link_submit(run->runs->link, &submit,
                text_of(run->by_reference ? run->by_reference->request : run->request));
}

static void on_resolved(void *argument)
{
    g_autofree struct ticket *ticket = argument;
    struct dry_run *run = g_hash_table_lookup(ticket->runs->waiting, &ticket->cookie);

    if (run)
        ask(run);
}

static bool resolve(struct dry_run *run, const struct api_name *name)
{
    struct ticket *ticket = g_memdup2(&(struct ticket){run->runs, run->cookie}, sizeof(*ticket));

    run->submit.flags |= API_RESOLVED;
    if (resolver_ask(run->runs->resolver, name, on_resolved, ticket))
        return true;
    g_free(ticket);
    return false;
}

/* Does what a transaction would do with this outcome. False if that is the branch's last. */
static bool take_step(struct dry_run *run, const struct api_report *outcome)
{
    struct sip_msg request;

    if (outcome->verdict == VERDICT_TO_RESOLVER)
        return resolve(run, &outcome->name);
    if (outcome->verdict == VERDICT_TO_AUTHENTICATOR && !(run->submit.flags & API_AUTHENTICATED)) {
        run->submit.flags |= API_AUTHENTICATED;
    } else if (outcome->verdict == VERDICT_TO_CSS && !run->by_reference) {
        sip_parse(text_of(run->request), &request);
        run->by_reference = indirect_sample(run->client->runtime->config, &request, outcome);
    } else if (outcome->verdict == VERDICT_TOO_LARGE && run->by_reference) {
        g_clear_pointer(&run->by_reference, wrapped_free);
        run->submit.tried |= API_TRIED(SIP_REMEDY_INDIRECT);
    } else {
        return false;
    }
    ask(run);
    return true;
}

/* The next server of the pool, or else the next binding. False if there is neither. */
static bool take_next_branch(struct dry_run *run, const struct api_report *outcome)
{
    g_clear_pointer(&run->by_reference, wrapped_free);
    run->submit.tried = 0;
    run->submit.flags &= ~API_RESOLVED;
    if (outcome->flags & API_HAS_SPARE && run->servers_asked < API_MAX_FAILOVERS) {
        run->submit.failed[run->servers_asked++] = outcome->server;
    } else if (++run->targets_asked < run->target_count) {
        memset(run->submit.failed, 0, sizeof(run->submit.failed));
        run->servers_asked = 0;
        run->submit.binding = run->targets[run->targets_asked];
    } else {
        return false;
    }
    ask(run);
    return true;
}

static void on_own_outcome(struct dry_run *run, const struct api_report *outcome, struct str text)
{
    if (!run->target_count && outcome->target_count && outcome->target_count <= API_MAX_TARGETS) {
        run->target_count = outcome->target_count;
        memcpy(run->targets, outcome->targets, sizeof(run->targets));
        run->submit.binding = run->targets[0];
    }
    if (take_step(run, outcome))
        return;
    struct forecast forecast = {run->client->runtime->config,
                                text_of(run->request),
                                outcome,
                                text,
                                .by_reference = run->by_reference,
                                .is_challenged = run->submit.flags & API_AUTHENTICATED,
                                .is_spare = run->servers_asked};
    json_array_append_new(run->branches, forecast_branch(&forecast));
    if (take_next_branch(run, outcome))
        return;
    client_end(g_steal_pointer(&run->client), forecast_summary(run->branches));
    end(run);
}

static bool on_outcome(void *argument, const struct api_record *record)
{
    const struct dry_runs *runs = argument;
    const struct api_report *outcome = record->data;
    struct dry_run *run =
        outcome->dry_run ? g_hash_table_lookup(runs->waiting, &outcome->cookie) : NULL;

    if (run && outcome->verdict < VERDICT_COUNT)
        on_own_outcome(run, outcome, API_TEXT(record, struct api_report));
    return outcome->dry_run;
}

struct dry_runs *dry_runs_new(struct link *link, struct resolver *resolver,
                              const struct trunk_set *trunks, const struct mirror *mirror)
{
    struct dry_runs *runs = g_new(struct dry_runs, 1);

    *runs =
        (struct dry_runs){link, resolver, trunks, mirror,
                          g_hash_table_new_full(g_int64_hash, g_int64_equal, dry_run_free, NULL)};
    link_listen(link, API_OUTCOME, on_outcome, runs);
    return runs;
}

void dry_runs_stop(struct dry_runs *runs)
{
    g_hash_table_remove_all(runs->waiting);
}

void dry_runs_free(struct dry_runs *runs)
{
    g_hash_table_unref(runs->waiting);
    g_free(runs);
}

static void begin(struct client *client, const struct sender *sender, GString *request)
{
    struct dry_runs *runs = client->part;
    struct dry_run *run = g_new(struct dry_run, 1);
    uint64_t cookie = ++runs->next_cookie;

    /* API_AGAIN passes the lists of sources, which an address that was made up must not face. */
    *run = (struct dry_run){cookie,
                            runs,
                            client,
                            .request = request,
                            .branches = json_array(),
                            .submit = {cookie, sender->flow, API_OP_BRANCH, .dry_run = true,
                                       .flags = sender->is_made_up ? API_AGAIN : 0}};
    g_hash_table_add(runs->waiting, run);
    timer_start(&run->deadline, client->runtime->base, PATIENCE_MS, end, run);
    ask(run);
}

void command_route(struct client *client)
{
    const struct dry_runs *runs = client->part;
    const char *method = client_text(client, "method");
    struct sender sender;

    if (!sender_read(client, runs->trunks, runs->mirror, &sender))
        return;
    g_autofree char *id = sample_new_id();
    GString *request = sample_build(
        client, &(struct sample){method ? method : "INVITE", id, &sender.flow, .pads_body = true});
    if (request)
        begin(client, &sender, request);
}
