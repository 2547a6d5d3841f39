#include "tests/unit/support/channel.h"

#include <event2/thread.h>
#include <glib/gstdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include "control/config/compile.h"
#include "dataplane/api/run_dir.h"
#include "tests/unit/support/config_text.h"

#define PATIENCE_MS 10000

struct channel channel;

static struct bufferevent *dataplane;
static struct api_reader reader;
static struct timer patience;
static GPtrArray *kept;
static GHashTable *sent_before;

static void *keep(void *memory)
{
    g_ptr_array_add(kept, memory);
    return memory;
}

static void give_up(void *unused)
{
    (void)unused;
    cr_assert_fail("control has not done what was expected");
}

static void turn(void)
{
    event_base_loop(channel.runtime.base, EVLOOP_ONCE);
}

static void ignore(void *owner)
{
    (void)owner;
}

static void on_ready(void *owner, bool attached)
{
    cr_assert(!owner && attached);
}

static void on_failed(void *owner, const char *why)
{
    (void)owner;
    cr_assert_fail("%s", why);
}

static uint32_t none_full(void *owner)
{
    (void)owner;
    return 0;
}

/* With no process id, the link has nothing that it could stop. */
static void say_hello(int listener)
{
    g_autofree struct api_setup *setup = g_new0(struct api_setup, 1);

    dataplane = bufferevent_socket_new(channel.runtime.base, accept(listener, NULL, NULL),
                                       BEV_OPT_CLOSE_ON_FREE);
    cr_assert_eq(evutil_make_socket_nonblocking(bufferevent_getfd(dataplane)), 0);
    bufferevent_enable(dataplane, EV_READ);
    config_compile_setup(channel.runtime.config, channel.home.secret, setup);
    struct api_hello hello = {API_VERSION, UINT32_MAX, api_setup_digest(setup)};
    api_write(bufferevent_get_output(dataplane), API_HELLO, &hello, sizeof(hello), STR_NONE);
    api_write(bufferevent_get_output(dataplane), API_SERVING, NULL, 0, STR_NONE);
}

void channel_start(const char *top)
{
    static const struct link_events events = {NULL,   ignore,    on_ready, ignore,
                                              ignore, on_failed, none_full};
    char *dir = g_dir_make_tmp("sipweir-XXXXXX", NULL);
    g_autofree char *yaml = g_strdup_printf("interfaces:\n- {name: access, device: net_ring_0}\n"
                                            "- {name: core, device: net_ring_1, trusted: true}\n"
                                            "run-dir: %s\nstate-dir: %s\n%s\n",
                                            dir, dir, top);
    int listener = run_dir_listen(dir, API_SOCKET);

    evthread_use_pthreads();
    sent_before = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    kept = g_ptr_array_new_with_free_func(g_free);
    channel.runtime.config = config_of_text(str_of(yaml), NULL);
    channel.runtime.base = event_base_new();
    channel.home = (struct store_home){&channel.runtime, dir, "the same secret in every run"};
    channel.link = link_new(&channel.runtime, channel.home.secret, &events);
    timer_start(&patience, channel.runtime.base, PATIENCE_MS, give_up, NULL);
    turn();
    say_hello(listener);
    close(listener);
    while (!link_serving_pid(channel.link))
        turn();
}

void channel_start_registrar(void)
{
    char *error = NULL;

    channel.mirror = mirror_new(&channel.runtime, channel.link, ignore, NULL, &error);
    channel.streams = streams_new(&channel.runtime, channel.link, (struct stream_hooks){0}, &error);
    channel.registrar =
        registrar_new(&channel.home, channel.link, channel.mirror, channel.streams, &error);
    cr_assert_null(error, "%s", error);
}

void channel_finish(void)
{
    if (channel.registrar) {
        store_stop(&channel.registrar->store);
        registrar_free(channel.registrar);
        streams_free(channel.streams);
        mirror_free(channel.mirror);
    }
    link_free(channel.link);
    timer_stop(&patience);
    bufferevent_free(dataplane);
    api_reader_free(&reader);
    event_base_free(channel.runtime.base);
    config_free(channel.runtime.config);
    g_autoptr(GDir) files = g_dir_open(channel.home.dir, 0, NULL);
    for (const char *name; (name = g_dir_read_name(files));)
        run_dir_remove(channel.home.dir, name);
    g_rmdir(channel.home.dir);
    g_free(channel.home.dir);
    g_ptr_array_unref(kept);
    g_hash_table_unref(sent_before);
}

void channel_report(enum api_type type, struct api_report report, const char *message)
{
    api_write(bufferevent_get_output(dataplane), type, &report, sizeof(report), str_of(message));
}

/* On a slow machine a request is retransmitted, and on any the mirror may see the network change.
 */
static bool comes_by_chance(const struct api_record *record)
{
    const struct api_submit *submit = record->data;

    return record->type == API_NETWORK ||
           (record->type == API_SUBMIT && submit->op == API_OP_SEND &&
            !g_hash_table_add(sent_before, text_dup(API_TEXT(record, struct api_submit))));
}

const struct api_record *channel_expect(enum api_type type)
{
    struct api_record record = {0};

    do {
        while (api_read(&reader, bufferevent_get_input(dataplane), &record) != API_READ_RECORD)
            turn();
    } while (comes_by_chance(&record));
    cr_assert_eq(record.type, type, "a record of type %d came", record.type);
    char *copy = keep(g_malloc0(record.size + 1));
    record.data = memcpy(copy, record.data, record.size);
    return keep(g_memdup2(&record, sizeof(record)));
}

const struct sent *channel_expect_submit(enum api_op op, struct api_submit *submit)
{
    const struct api_record *record = channel_expect(API_SUBMIT);
    const struct api_submit *given = record->data;
    struct sent *sent = keep(g_new0(struct sent, 1));

    sent->text = API_TEXT(record, struct api_submit).p;
    cr_assert_eq(given->op, op, "operation %d came, with:\n%s", given->op, sent->text);
    cr_assert_eq(sip_parse(str_of(sent->text), &sent->msg), SIP_WELL_FORMED);
    if (submit)
        *submit = *given;
    return sent;
}

static void send_marker(void *unused, const struct api_record *answer)
{
    (void)unused;
    cr_assert(answer);
    link_send(channel.link, API_SYNCED, NULL, 0, STR_NONE);
}

/* The channel keeps its order, so a query and its answer flush both directions. */
void channel_expect_nothing(void)
{
    link_query(channel.link, API_GET_CALLS, (struct api_query){0}, send_marker, NULL);
    const struct api_record *query = channel_expect(API_GET_CALLS);
    api_write(bufferevent_get_output(dataplane), API_CALLS, query->data, query->size, STR_NONE);
    channel_expect(API_SYNCED);
}

struct sip_flow flow_of(const char *peer)
{
    struct endpoint at = endpoint_at(peer);
    return (struct sip_flow){at.addr, rig_spec_from(at).to.addr, at.port,
                             .interface = (uint8_t)rig_side_of(&at.addr)};
}
