/* The commands that add and remove users. */
#include "control/sip/digest/users.h"

#include "control/operator/client.h"
#include "control/sip/registrar/bindings.h"
#include "control/sip/registrar/registrar.h"
#include "control/sip/registrar/user_import.h"
#include "control/store/redis/replica.h"

struct user_job {
    struct store_job job;
    struct client *client;
    char *user, *domain;
    const char *password; /* NULL to remove the user */
    bool found;
};

/* A user who is removed is no longer reached either. */
static void remove_bindings(struct store *store, const struct user_job *job)
{
    g_autofree char *escaped = g_uri_escape_string(job->user, NULL, FALSE);
    g_autofree char *uri = g_strdup_printf("sip:%s@%s", escaped, job->domain);
    g_autofree char *aor = canonical_aor(str_of(uri));
    g_autoptr(GPtrArray) bindings = bindings_load(store, aor);

    for (; bindings->len; g_ptr_array_remove_index(bindings, 0))
        bindings_delete(store, aor, bindings->pdata[0]);
    bindings_tell(store, aor, bindings);
}

static void work(struct store_job *generic, struct db *db)
{
    struct user_job *job = (struct user_job *)generic;
    struct registrar *registrar = job->client->part;
    struct store *store = &registrar->store;

    (void)db;
    if (job->password)
        users_set(&registrar->users, job->user, job->domain, job->password);
    else if ((job->found = users_remove(&registrar->users, job->user, job->domain)))
        remove_bindings(store, job);
    store_share(store, &registrar_kinds[SHARED_USER], job->domain, job->user);
    store_share(store, &registrar_kinds[SHARED_FULL_NAME], job->domain, job->user);
}

static void done(struct store_job *generic, bool committed)
{
    g_autofree struct user_job *job = (struct user_job *)generic;
    g_autofree char *name = g_strdup_printf("%s@%s", job->user, job->domain);

    if (!committed)
        client_fail(job->client, "the change could not be written; see sipweir's log");
    else if (!job->password && !job->found)
        client_fail(job->client, "there is no user %s", name);
    else
        client_end(job->client, json_pack("{so}", "user", json_printable(str_of(name))));
    g_free(job->user);
    g_free(job->domain);
}

/* Not before an import has ended, or that could undo it. */
static void submit(void *argument, bool import_is_stuck)
{
    struct user_job *job = argument;
    struct registrar *registrar = job->client->part;

    if (import_is_stuck)
        done(&job->job, false);
    else
        store_submit(&registrar->store, &job->job);
}

static void change(struct client *client, const char *password)
{
    struct registrar *registrar = client->part;
    const char *name = client_argument(client);
    g_autofree char *user = NULL;
    g_autofree char *domain = NULL;

    if (!user_name_read(name, &user, &domain)) {
        client_fail_usage(client,
                          "\"%s\" is not of the form USER@DOMAIN, such as alice@example.com", name);
        return;
    }
    if (password && !config_serves(client->runtime->config, domain)) {
        client_fail(client, "%s is not among `domains` in %s", domain,
                    client->runtime->config->file);
        return;
    }
    struct user_job job = {.job = {work, done},
                           .client = client,
                           .user = g_steal_pointer(&user),
                           .domain = g_steal_pointer(&domain),
                           .password = password};
    importer_wait(registrar->importer, submit, g_memdup2(&job, sizeof(job)));
}

void command_user_add(struct client *client)
{
    const char *password = client_text(client, "password");

    if (password && *password)
        change(client, password);
    else
        client_fail(client, "the password is empty; give it on standard input");
}

void command_user_del(struct client *client)
{
    change(client, NULL);
}

static void list_users(void *argument, bool import_is_stuck)
{
    struct client *client = argument;
    struct registrar *registrar = client->part;

    (void)import_is_stuck;
    client->part = &registrar->store;
    command_user_list(client);
}

void command_user_list_whole(struct client *client)
{
    importer_wait(((struct registrar *)client->part)->importer, list_users, client);
}
