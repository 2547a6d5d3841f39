/* The steps of `user import`, as protocol.h lists them. */
#include "control/sip/registrar/user_import.h"

#include "control/operator/client.h"
#include "control/sip/registrar/registrar.h"

struct import_job {
    struct store_job job;
    struct client *client;
    struct importer *importer;
    const char *id;
    int64_t lacking; /* bytes of disk */
    bool whole;
};

static int64_t integer(const struct client *client, const char *key)
{
    return CLAMP(json_integer_value(json_object_get(client->request, key)), 0, 1LL << 40);
}

static void describe_node(struct client *client)
{
    const struct config *config = client->runtime->config;
    json_t *domains = json_array(), *algorithms = json_array();

    for (guint i = 0; i < config->domains->len; i++)
        json_array_append_new(domains, json_string(TEXT_AT(config->domains, i)));
    for (guint i = 0; i < config->registrar.algorithms->len; i++)
        json_array_append_new(algorithms,
                              json_integer(*ITEM(config->registrar.algorithms, uint32_t, i)));
    client_end(client, json_pack("{soso}", "domains", domains, "algorithms", algorithms));
}

static void add_page(struct store_job *generic, struct db *db)
{
    struct import_job *job = (struct import_job *)generic;
    /* They are taken in the order of this text. */
    g_autofree char *number = g_strdup_printf("%08lld", (long long)integer(job->client, "number"));

    (void)db;
    job->lacking =
        importer_add_page(job->importer, job->id, number, client_text(job->client, "attachment"),
                          integer(job->client, "left"));
}

static void discard(struct store_job *generic, struct db *db)
{
    struct import_job *job = (struct import_job *)generic;

    (void)db;
    importer_discard(job->importer, job->id);
}

static void accept_all(struct store_job *generic, struct db *db)
{
    struct import_job *job = (struct import_job *)generic;

    (void)db;
    job->whole = importer_accept(job->importer, job->id, integer(job->client, "pages"));
}

static bool is_shared(const struct client *client)
{
    return config_is_shared(client->runtime->config);
}

static void on_stored(struct store_job *generic, bool committed)
{
    g_autofree struct import_job *job = (struct import_job *)generic;
    struct client *client = job->client;

    importer_wake(job->importer);
    if (job->lacking)
        client_fail(client, "the disk of %s needs %lld MiB more room for these users",
                    client->runtime->config->state_dir.text, (long long)(job->lacking >> 20) + 1);
    else if (!committed)
        client_fail(client, "the users could not be written to the disk%s; see sipweir's log",
                    is_shared(client) ? " or to Redis" : "");
    else
        client_end(client, json_object());
}

static void on_finished(void *client, bool is_stuck)
{
    if (is_stuck)
        client_fail(client,
                    "the import is accepted, but the disk or Redis has failed since; sipweir "
                    "finishes it once they work again");
    else
        client_end(client, json_object());
}

static void on_accepted(struct store_job *generic, bool committed)
{
    g_autofree struct import_job *job = (struct import_job *)generic;

    if (!committed)
        client_fail(job->client, "the last step could not be written; see sipweir's log");
    else if (!job->whole)
        client_fail(job->client, "sipweir has dropped the first users, since the rest came late");
    else
        importer_wait(job->importer, on_finished, job->client);
}

void command_user_import(struct client *client)
{
    struct registrar *registrar = client->part;
    const char *step = client_text(client, "step");
    struct import_job job = {
        .client = client, .importer = registrar->importer, .id = client_text(client, "id")};

    if (g_strcmp0(step, "page") == 0 && client_text(client, "attachment"))
        job.job = (struct store_job){add_page, on_stored};
    else if (g_strcmp0(step, "discard") == 0)
        job.job = (struct store_job){discard, on_stored};
    else if (g_strcmp0(step, "accept") == 0)
        job.job = (struct store_job){accept_all, on_accepted};

    if (g_strcmp0(step, "begin") == 0)
        describe_node(client);
    else if (job.job.work && job.id && g_uuid_string_is_valid(job.id))
        store_submit(&registrar->store, g_memdup2(&job, sizeof(job)));
    else
        client_fail(client, "the running sipweir does not know this step of an import");
}
