/* `sipweirctl refusals`: merges the workers' lists with control's own, oldest first. */
#include "control/operator/client.h"
#include "control/operator/reasons.h"

static json_t *text_or_null(struct str text)
{
    return text.len ? json_printable(text) : NULL;
}

static json_t *local_time(uint64_t microseconds)
{
    g_autoptr(GDateTime) date =
        g_date_time_new_from_unix_local((gint64)(microseconds / G_USEC_PER_SEC));
    g_autofree char *text = date ? g_date_time_format(date, "%F %T") : NULL;

    return text ? json_string(text) : NULL;
}

static json_t *source_of(const struct sip_flow *source)
{
    char host[IP_TEXT_SIZE];

    if (!ip_is_set(&source->remote))
        return NULL;
    return source->port ? json_endpoint(&source->remote, source->port)
                        : json_string(ip_format_host(&source->remote, host).p);
}

static json_t *row_of(const struct config *config, const struct api_refusal *refusal)
{
    static const struct sip_flow nowhere;
    const struct sip_flow *source =
        flow_is_operator(&refusal->source) ? &nowhere : &refusal->source;
    g_autofree char *reason = reason_of(config, refusal);

    return json_pack("{sIso?ssso?so?ss?ss?so?so?so?so?ss}", "time_us", (json_int_t)refusal->time,
                     "time", local_time(refusal->time), "verdict", verdicts[refusal->verdict].name,
                     "status", refusal->status ? json_integer(refusal->status) : NULL, "source",
                     source_of(source), "interface", interface_name(config, source), "transport",
                     ip_is_set(&source->remote) ? transport_word(source->transport) : NULL, "line",
                     text_or_null(API_FIELD(refusal->line)), "method",
                     text_or_null(API_FIELD(refusal->method)), "from",
                     text_or_null(API_FIELD(refusal->from)), "call_id",
                     text_or_null(API_FIELD(refusal->call_id)), "reason", reason);
}

static gint compare_times(const void *first, const void *second)
{
    uint64_t a = ((const struct api_refusal *)first)->time;
    uint64_t b = ((const struct api_refusal *)second)->time;

    return (a > b) - (a < b);
}

/* Passes them all through one more list, so that the whole has its bound and its fairness. */
static void thin_out(GArray *all)
{
    g_autofree struct refusals *merged = g_new0(struct refusals, 1);

    g_array_sort(all, compare_times);
    for (guint i = 0; i < all->len; i++) {
        const struct api_refusal *refusal = ITEM(all, struct api_refusal, i);
        if (refusal->verdict < VERDICT_COUNT && refusal->why.cause < API_CAUSE_COUNT)
            *refusals_take(merged, refusal->verdict, refusal->why.cause) = *refusal;
    }
    g_array_set_size(all, 0);
    g_array_append_vals(all, merged->list, merged->count);
    g_array_sort(all, compare_times);
}

struct gathering {
    struct client *client;
    GArray *all;
};

static void finish(struct gathering *gathering)
{
    struct client *client = gathering->client;
    const struct refusals *own = client->runtime->refusals;
    GArray *all = g_array_append_vals(gathering->all, own->list, own->count);

    thin_out(all);
    for (guint i = 0; i < all->len; i++)
        client_row(client, row_of(client->runtime->config, ITEM(all, struct api_refusal, i)));
    client_end(client, NULL);
    g_array_unref(all);
    g_free(gathering);
}

/* With no dataplane, control's own are still worth showing. */
static void on_page(void *argument, const struct api_record *answer)
{
    struct gathering *gathering = argument;
    const struct api_query *query = answer ? answer->data : NULL;

    if (query) {
        struct str page = API_TEXT(answer, struct api_query);
        g_array_append_vals(gathering->all, page.p, (guint)(page.len / sizeof(struct api_refusal)));
    }
    if (!query || query->done)
        finish(gathering);
    else
        link_query(gathering->client->link, API_GET_REFUSALS, *query, on_page, gathering);
}

void command_refusals(struct client *client)
{
    struct gathering gathering = {client, g_array_new(FALSE, FALSE, sizeof(struct api_refusal))};

    link_query(client->link, API_GET_REFUSALS, (struct api_query){0}, on_page,
               g_memdup2(&gathering, sizeof(gathering)));
}
